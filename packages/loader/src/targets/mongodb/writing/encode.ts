import {
  BsonType,
  ByteWriter,
  beginsWithId,
  checkDocument,
  findValue,
  JsonReader,
  nameEnd,
  TOO_LARGE,
  valueEnd,
  withIdFirst,
} from "@mongo2yb/common/ejson";
import { idOfKey } from "@mongo2yb/common/mongodb";
import { keyTextOf } from "@mongo2yb/common/records";
import type { EncodedBatch } from "../../../collection-store.ts";
import { becomesRows, type Item } from "../../../item.ts";
import type { Note } from "../../../state/tally.ts";

/** The server takes a little more from its own, but not from us. */
const MOST_BYTES = 16 << 20;
const DOLLAR = 0x24;

export interface BsonBatch extends EncodedBatch {
  /** By position. Each has its `_id` first, where the server would move it anyway. */
  readonly documents: Buffer[];
}

export function encodeItems(batch: Item[]): BsonBatch {
  // BSON is shorter than its JSON, and the reader wants room for the rest of a record.
  const out = new ByteWriter(batch.reduce((bytes, item) => bytes + item.valueEnd - item.valueStart, 4096));
  const written: Item[] = [];
  const documents: Buffer[] = [];
  let reader: JsonReader | undefined;
  let items = batch;
  for (let index = 0; index < batch.length; index++) {
    const item = batch[index] as Item;
    if (!becomesRows(item)) continue;
    if (reader?.bytes !== item.bytes) reader = new JsonReader(item.bytes, "own", out);
    try {
      documents.push(readDocument(reader, item));
      written.push(item);
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      if (items === batch) items = [...batch];
      items[index] = { ...item, rejected: `MongoDB cannot hold the record: ${error.message}` };
    }
  }
  return { items, written, documents, notes: notesOf(written), release: () => {} };
}

/** There is one note for each path, as they are counted by identity. */
function notesOf(written: Item[]): Map<number, Note[]> {
  const notes = new Map<number, Note[]>();
  const byPath = new Map<string, Note>();
  for (const [position, { header }] of written.entries()) {
    for (const path of header?.rounded ?? []) if (!byPath.has(path)) byPath.set(path, { kind: "rounded", path });
    if (header?.rounded)
      notes.set(
        position,
        header.rounded.map((path) => byPath.get(path) as Note),
      );
  }
  return notes;
}

/** If the writer grows, earlier documents keep its old memory, which still holds their bytes. */
function readDocument(reader: JsonReader, item: Item): Buffer {
  const { out } = reader;
  const start = out.length;
  reader.at = item.valueStart;
  reader.end = item.valueEnd;
  if (reader.readValue() !== BsonType.object || reader.peek() !== -1) throw new SyntaxError("expected one document");
  const read = out.bytes.subarray(start, out.length);
  // Only bytes that came as they are, in `$rawBson`, can be malformed.
  const problem = item.bytes[item.valueStart + 2] === DOLLAR ? checkDocument(read, 0, read.length) : undefined;
  if (problem) throw new SyntaxError(problem);
  const document = beginsWithId(read, 0)
    ? read
    : withIdFirst(read, findValue(read, 0, "_id") ?? idOfKey(keyTextOf(item)));
  if (document.length > MOST_BYTES) throw new SyntaxError(TOO_LARGE);
  if (!isUsableId(document[4] as number, document, 9))
    throw new SyntaxError("its _id is an array, a regular expression, undefined, or begins with a $ field");
  return document;
}

/** In a query, any other would be taken for an operator or a pattern. `at` is where the value begins. */
export function isUsableId(type: number, bytes: Buffer, at: number): boolean {
  if (type === BsonType.object)
    return bytes[at + 4] === 0 || bytes[at + 5] !== DOLLAR || bytes.toString("latin1", at + 5, at + 10) === "$ref\0";
  return type !== BsonType.array && type !== BsonType.regex && type !== BsonType.undefined;
}

/** An insert or a replacement puts the time in place of a Timestamp of zero, and a replacement may have no `$` name. */
export function needsLiteralWrite(document: Buffer): boolean {
  for (let at = 4; document[at] !== 0; ) {
    const type = document[at] as number;
    const value = nameEnd(document, at + 1) + 1;
    if (document[at + 1] === DOLLAR || (type === BsonType.timestamp && document.readBigUInt64LE(value) === 0n))
      return true;
    at = valueEnd(document, type, value);
  }
  return false;
}
