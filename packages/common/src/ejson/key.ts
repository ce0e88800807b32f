// A record's key is the JSON of its document's `_id`, written so that two ids share a key only if MongoDB holds them equal.
import { createHash } from "node:crypto";
import { BsonType, findValue, int32At, type RawValue } from "./bson.ts";
import { ByteWriter } from "./byte-writer.ts";
import { normalId } from "./normal-id.ts";
import { tryValueJson } from "./write-document.ts";

/** `_id` and its NUL, as a little-endian word. */
const ID_NAME = 0x0064695f;

/** Appends the key of the document at `start`. One without an `_id` is keyed by its hash. */
export function writeKey(bson: Buffer, start: number, out: ByteWriter): void {
  if (beginsWithId(bson, start) && tryPlainKey(bson, bson[start + 4] as number, start + 9, out)) return;
  const id = findValue(bson, start, "_id");
  if (id) writeKeyOfValue(id, out);
  else writeHashKey(bson.subarray(start, start + int32At(bson, start)), out);
}

export function beginsWithId(bson: Buffer, start: number): boolean {
  return bson[start + 4] !== 0 && int32At(bson, start + 5) === ID_NAME;
}

export function keyOfValue(value: RawValue): string {
  const out = new ByteWriter(256);
  writeKeyOfValue(value, out);
  return out.toString();
}

/** The usual ids are already in normal form, and are written straight from the document. */
function tryPlainKey(bson: Buffer, type: number, at: number, out: ByteWriter): boolean {
  switch (type) {
    case BsonType.objectId:
    case BsonType.string:
    case BsonType.int:
    case BsonType.binData:
    case BsonType.date:
      return tryValueJson(bson, type, at, out);
    case BsonType.long: {
      // The first four bytes of a small Int64 are the Int32 of the same value.
      const isSmall = int32At(bson, at + 4) === int32At(bson, at) >> 31;
      return tryValueJson(bson, isSmall ? BsonType.int : BsonType.long, at, out);
    }
    default:
      return false;
  }
}

function writeKeyOfValue(value: RawValue, out: ByteWriter): void {
  const { type, bytes } = normalId(value);
  if (!tryValueJson(bytes, type, 0, out)) writeHashKey(bytes, out);
}

function writeHashKey(bytes: Buffer, out: ByteWriter): void {
  out.writeText(`"sha256:${createHash("sha256").update(bytes).digest("hex")}"`);
}
