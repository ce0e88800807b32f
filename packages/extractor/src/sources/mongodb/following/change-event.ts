import {
  BsonType,
  ByteWriter,
  findValue,
  int32At,
  nameEnd,
  type RawValue,
  valueEnd,
  writeKey,
} from "@mongo2yb/common/ejson";
import { textOf } from "@mongo2yb/common/mongodb";
import { type Version, versionOf } from "@mongo2yb/common/records";

/** The projected fields differ in their first letter, which saves making a string of each name. */
const FIELD = {
  token: "_id".charCodeAt(0),
  operation: "operationType".charCodeAt(0),
  time: "clusterTime".charCodeAt(0),
  namespace: "ns".charCodeAt(0),
  key: "documentKey".charCodeAt(0),
  newName: "to".charCodeAt(0),
};

const scratch = new ByteWriter(256);

function textAt(bson: Buffer, at: number): string {
  return bson.toString("utf8", at + 4, at + 3 + int32At(bson, at));
}

/** One event of the stream. Few events are asked for their token or time, so those stay in the reply until then. */
export class ChangeEvent {
  readonly operation: string = "";
  readonly collection: string | undefined;
  /** The record key of the document, for an event about one. */
  readonly key: string | undefined;
  /** The new name after a rename within this database. */
  readonly renamedTo: string | undefined;
  private readonly tokenAt: number = 0;
  private readonly timeAt: number = 0;

  constructor(
    private readonly bson: Buffer,
    start: number,
    database: string,
  ) {
    for (let element = start + 4; bson[element] !== 0; ) {
      const at = nameEnd(bson, element + 1) + 1;
      const field = bson[element + 1];
      if (field === FIELD.token) this.tokenAt = at;
      else if (field === FIELD.time) this.timeAt = at;
      else if (field === FIELD.operation) this.operation = textAt(bson, at);
      else if (field === FIELD.namespace && bson[at + 4] === BsonType.string)
        this.collection = textAt(bson, nameEnd(bson, at + 5) + 1);
      else if (field === FIELD.key) {
        scratch.length = 0;
        writeKey(bson, at, scratch);
        this.key = scratch.toString();
      } else if (field === FIELD.newName && textOf(findValue(bson, at, "db")) === database) {
        this.renamedTo = textOf(findValue(bson, at, "coll"));
      }
      element = valueEnd(bson, bson[element] as number, at);
    }
  }

  get token(): RawValue {
    return {
      type: BsonType.object,
      bytes: this.bson.subarray(this.tokenAt, this.tokenAt + int32At(this.bson, this.tokenAt)),
    };
  }

  get time(): Version {
    return versionOf(this.bson.readUInt32LE(this.timeAt + 4), this.bson.readUInt32LE(this.timeAt));
  }
}
