// BSON bytes to Extended JSON bytes in one pass, with no JavaScript value in between: those are slow, and lose data.
import { BsonType, nameEnd, type RawValue, valueEnd } from "./bson.ts";
import { ByteWriter } from "./byte-writer.ts";
import { Literal } from "./literal.ts";
import { putBinary, putObjectId } from "./put-binary.ts";
import { putDate } from "./put-date.ts";
import { putDecimal, putDouble, putInt32, putLong } from "./put-number.ts";
import { RepeatedNames } from "./repeated-names.ts";
import { writeRareValue, writeTextAfter } from "./write-rare-value.ts";
import { NoJsonEncoding, SHORT_NAME_BYTES, writeName, writeString } from "./write-text.ts";

/**
 * `duplicateField`: the JSON is faithful, but repeats a name, and most readers would keep only one of the values.
 * `invalidText`: a name, regex, code, symbol or DBPointer is not UTF-8, so the JSON is `{"$rawBson":"<base64>"}`.
 * `unreadable`: a file had something else in a document's place, and the JSON tells of that.
 */
export type Flaw = "none" | "duplicateField" | "invalidText" | "unreadable";

/** Enough for any value of fixed size, and for the overshoot of the `put` functions. */
const VALUE_ROOM = 96;
const FIELD_ROOM = SHORT_NAME_BYTES + 8 + VALUE_ROOM;
const TRUE = new Literal("true");
const FALSE = new Literal("false");
const NULL = new Literal("null");

const names = new RepeatedNames();
let viewed: Buffer | undefined;
let lastView: DataView = new DataView(new ArrayBuffer(0));

/** Making a DataView costs as much as a small document, and thousands of documents come in one buffer. */
function viewOf(bson: Buffer): DataView {
  if (bson !== viewed) {
    viewed = bson;
    lastView = new DataView(bson.buffer, bson.byteOffset, bson.length);
  }
  return lastView;
}

/** Appends the document at `start` as relaxed but exact Extended JSON. */
export function writeDocumentJson(bson: Buffer, start: number, out: ByteWriter): Flaw {
  if (tryValueJson(bson, BsonType.object, start, out)) return names.found ? "duplicateField" : "none";
  out.writeText(`{"$rawBson":"${bson.toString("base64", start, start + bson.readInt32LE(start))}"}`);
  return "invalidText";
}

/** A value with no JSON encoding comes as `$rawBson`, with its BSON `type` beside that unless it is a document. */
export function valueJson({ type, bytes }: RawValue): string {
  const out = new ByteWriter(2 * bytes.length + FIELD_ROOM);
  if (tryValueJson(bytes, type, 0, out)) return out.toString();
  return JSON.stringify({ $rawBson: bytes.toString("base64"), type: type === BsonType.object ? undefined : type });
}

/** Appends the value at `start`. If it has no JSON encoding, appends nothing and returns false. */
export function tryValueJson(bson: Buffer, type: number, start: number, out: ByteWriter): boolean {
  const origin = out.length;
  names.reset();
  out.reserve(VALUE_ROOM);
  try {
    writeValue(bson, viewOf(bson), type, start, out);
    return true;
  } catch (error) {
    out.length = origin;
    if (error instanceof NoJsonEncoding) return false;
    throw error;
  }
}

function writeObject(bson: Buffer, source: DataView, start: number, out: ByteWriter): number {
  const firstName = names.count;
  let at = start + 4;
  let separator = 0x7b; // {
  for (let type = bson[at] as number; type !== 0; type = bson[at] as number) {
    out.reserve(FIELD_ROOM);
    out.bytes[out.length++] = separator;
    separator = 0x2c; // ,
    at = writeValue(bson, source, type, writeName(bson, source, at + 1, out, names, VALUE_ROOM), out);
  }
  if (separator === 0x7b) out.writeByte(0x7b);
  out.writeByte(0x7d);
  names.close(bson, start, firstName);
  return at + 1;
}

function writeArray(bson: Buffer, source: DataView, start: number, out: ByteWriter): number {
  let at = start + 4;
  let separator = 0x5b; // [
  for (let type = bson[at] as number; type !== 0; type = bson[at] as number) {
    out.reserve(VALUE_ROOM);
    out.bytes[out.length++] = separator;
    separator = 0x2c; // ,
    at = writeValue(bson, source, type, nameEnd(bson, at + 1) + 1, out);
  }
  if (separator === 0x5b) out.writeByte(0x5b);
  out.writeByte(0x5d);
  return at + 1;
}

/** Needs `VALUE_ROOM`; values of no fixed size reserve their own. Returns the position after the value. */
function writeValue(bson: Buffer, source: DataView, type: number, at: number, out: ByteWriter): number {
  switch (type) {
    case BsonType.string:
      return writeString(bson, source, at, out);
    case BsonType.int:
      out.length = putInt32(out.view, out.length, source.getInt32(at, true));
      return at + 4;
    case BsonType.double:
      out.length = putDouble(out.view, out.length, source.getFloat64(at, true));
      return at + 8;
    case BsonType.object:
      return writeObject(bson, source, at, out);
    case BsonType.array:
      return writeArray(bson, source, at, out);
    case BsonType.objectId:
      out.length = putObjectId(out.view, out.length, source, at);
      return at + 12;
    case BsonType.date:
      out.length = putDate(out.view, out.length, source.getInt32(at, true), source.getInt32(at + 4, true));
      return at + 8;
    case BsonType.bool:
      out.length = (bson[at] === 0 ? FALSE : TRUE).put(out.view, out.length);
      return at + 1;
    case BsonType.long:
      out.length = putLong(out.view, out.length, source.getInt32(at, true), source.getInt32(at + 4, true));
      return at + 8;
    case BsonType.decimal:
      out.length = putDecimal(out.view, out.length, bson, source, at);
      return at + 16;
    case BsonType.null:
      out.length = NULL.put(out.view, out.length);
      return at;
    case BsonType.binData:
      out.reserve(VALUE_ROOM + 4 * Math.ceil(source.getInt32(at, true) / 3));
      out.length = putBinary(out.view, out.length, bson, at);
      break;
    case BsonType.javascriptWithScope:
      writeCodeWithScope(bson, source, at, out);
      break;
    default:
      writeRareValue(bson, source, type, at, out);
  }
  return valueEnd(bson, type, at);
}

function writeCodeWithScope(bson: Buffer, source: DataView, at: number, out: ByteWriter): void {
  const scope = writeTextAfter('{"$code":', bson, source, at + 4, out);
  out.writeText(',"$scope":');
  writeObject(bson, source, scope, out);
  out.writeText("}");
}
