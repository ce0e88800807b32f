import { isUtf8 } from "node:buffer";
import { BsonType, findValue, int32At, nameEnd, type RawValue, valueEnd } from "../ejson/bson.ts";
import type { CollectionProfile, IndexProfile } from "../job/profile.ts";
import { costOfName, MAX_COST, MAX_DEPTH, MAX_FIELDS, MAX_NAME_JSON_BYTES, trimToBudget } from "./budget.ts";
import { NumberRange } from "./number-range.ts";
import { PathNode, UUID_TYPE } from "./path-node.ts";

/** Learns the shape of a collection from raw documents, in bounded memory. It keeps no view into their buffers. */
export class Profiler {
  private readonly root = new PathNode();
  private cost = 1;
  private documents = 0;
  private idsAreUuidText = true;
  private largestDocumentBytes = 0;

  add(bson: Buffer, start: number): void {
    this.documents++;
    this.largestDocumentBytes = Math.max(this.largestDocumentBytes, int32At(bson, start));
    this.idsAreUuidText &&= isUuidText(findValue(bson, start, "_id"));
    this.addValue(this.root, bson, BsonType.object, start, 0);
  }

  finish(evidence: CollectionProfile["evidence"], indexes: IndexProfile[]): CollectionProfile {
    const { documents, largestDocumentBytes } = this;
    const ids = documents > 0 && this.idsAreUuidText && ({ idsAreUuidText: true } as const);
    return { evidence, documents, largestDocumentBytes, ...ids, root: this.root.toProfile(), indexes };
  }

  private addValue(node: PathNode, bson: Buffer, type: number, at: number, depth: number): void {
    node.count(isUuid(bson, type, at) ? UUID_TYPE : type);
    switch (type) {
      case BsonType.object:
      case BsonType.array:
        if (bson[at + 4] === 0) break;
        if (depth === MAX_DEPTH) node.moreFields = true;
        else if (type === BsonType.object) this.addFields(node, bson, at, depth + 1);
        else this.addItems(node, bson, at, depth + 1);
        break;
      case BsonType.binData: {
        const subtype = bson[at + 4] as number;
        if (subtype === 0 || isUuid(bson, type, at)) break;
        node.binarySubtypes ??= {};
        node.binarySubtypes[subtype] = (node.binarySubtypes[subtype] ?? 0) + 1;
        break;
      }
      case BsonType.int:
      case BsonType.double:
      case BsonType.long:
      case BsonType.decimal:
        node.numbers ??= new NumberRange();
        node.numbers.add(bson, type, at);
    }
  }

  private addFields(node: PathNode, bson: Buffer, start: number, depth: number): void {
    let previous: PathNode | undefined;
    for (let at = start + 4; bson[at] !== 0; ) {
      const type = bson[at] as number;
      const end = nameEnd(bson, at + 1);
      // Fields mostly come in the order of the document before, and a right guess saves making a string of the name.
      let field = previous ? previous.nextField : node.firstField;
      if (!field || !isNamed(field, bson, at + 1, end)) {
        field = this.findField(node, bson, at + 1, end);
        if (previous) previous.nextField = field;
        else node.firstField = field;
      }
      if (field) this.addValue(field, bson, type, end + 1, depth);
      previous = field ?? previous;
      at = valueEnd(bson, type, end + 1);
    }
  }

  private addItems(node: PathNode, bson: Buffer, start: number, depth: number): void {
    if (!node.items) {
      node.items = new PathNode();
      this.charge(node.items);
    }
    for (let at = start + 4; bson[at] !== 0; ) {
      const type = bson[at] as number;
      const value = nameEnd(bson, at + 1) + 1;
      this.addValue(node.items, bson, type, value, depth);
      at = valueEnd(bson, type, value);
    }
  }

  /** Adds the field if it is new. Undefined if the profile leaves it out. */
  private findField(node: PathNode, bson: Buffer, start: number, end: number): PathNode | undefined {
    const key = bson.toString("latin1", start, end);
    const known = node.fields.get(key);
    if (known) return known;
    if (node.isTrimmed || node.fields.size === MAX_FIELDS) {
      node.moreFields = true;
      return undefined;
    }
    const name = Buffer.alloc(end - start, key, "latin1");
    // Such a document has no JSON, and so never becomes a row.
    if (!isUtf8(name)) return undefined;
    const jsonBytes = Buffer.byteLength(JSON.stringify(String(name)));
    if (jsonBytes > MAX_NAME_JSON_BYTES) {
      node.moreFields = true;
      return undefined;
    }
    const field = new PathNode(name, costOfName(jsonBytes));
    node.fields.set(key, field);
    this.charge(field);
    return node.fields.get(key);
  }

  private charge(node: PathNode): void {
    this.cost += node.cost;
    if (this.cost > MAX_COST) this.cost = trimToBudget(this.root);
  }
}

function isNamed({ name }: PathNode, bson: Buffer, start: number, end: number): boolean {
  if (name.length !== end - start) return false;
  for (let index = 0; index < name.length; index++) if (name[index] !== bson[start + index]) return false;
  return true;
}

function isUuid(bson: Buffer, type: number, at: number): boolean {
  return type === BsonType.binData && bson[at + 4] === 4 && int32At(bson, at) === 16;
}

function isUuidText(id: RawValue | undefined): boolean {
  return (
    id?.type === BsonType.string &&
    /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}\0$/.test(id.bytes.toString("latin1", 4))
  );
}
