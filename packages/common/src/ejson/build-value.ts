import { BsonType, elements, type RawValue } from "./bson.ts";
import { ByteWriter } from "./byte-writer.ts";
import { putWhole } from "./digits.ts";

const NUL = Buffer.of(0);

export function int32Bytes(value: number): Buffer {
  const bytes = Buffer.alloc(4);
  bytes.writeInt32LE(value);
  return bytes;
}

export function int64Bytes(value: bigint): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeBigInt64LE(value);
  return bytes;
}

export function stringBytes(text: Buffer): Buffer {
  return Buffer.concat([int32Bytes(text.length + 1), text, NUL]);
}

export function fitsBits(bits: 32 | 64, value: bigint): boolean {
  return BigInt.asIntN(bits, value) === value;
}

/** An Int32 if that can hold it, else an Int64. */
export function integerValue(value: bigint): RawValue {
  return fitsBits(32, value)
    ? { type: BsonType.int, bytes: int32Bytes(Number(value)) }
    : { type: BsonType.long, bytes: int64Bytes(value) };
}

export function doubleValue(value: number): RawValue {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return { type: BsonType.double, bytes };
}

export function documentBytes(fields: [name: Buffer, value: RawValue][]): Buffer {
  const document = Buffer.allocUnsafe(
    fields.reduce((size, [name, { bytes }]) => size + name.length + bytes.length + 2, 5),
  );
  let at = document.writeInt32LE(document.length);
  for (const [name, { type, bytes }] of fields) {
    document[at++] = type;
    at += name.copy(document, at);
    document[at++] = 0;
    at += bytes.copy(document, at);
  }
  document[at] = 0;
  return document;
}

/** `code` is a string value, with its length and NUL. */
export function codeWithScopeValue(code: Buffer, scope: Buffer): RawValue {
  return { type: BsonType.javascriptWithScope, bytes: sized([code, scope]) };
}

/** Joins `parts` behind a length that counts itself. */
function sized(parts: Buffer[]): Buffer {
  const bytes = Buffer.concat([int32Bytes(0), ...parts]);
  bytes.writeInt32LE(bytes.length);
  return bytes;
}

export function arrayBytes(values: RawValue[]): Buffer {
  const out = new ByteWriter(values.reduce((size, { bytes }) => size + bytes.length + 12, 16));
  out.length = 4;
  for (const [index, { type, bytes }] of values.entries()) {
    out.writeByte(type);
    out.length = putWhole(out.view, out.length, index);
    out.writeByte(0);
    out.writeBytes(bytes);
  }
  out.writeByte(0);
  out.view.setInt32(0, out.length, true);
  return out.bytes.subarray(0, out.length);
}

/** The document with this `_id` at its beginning, in place of any that it has. */
export function withIdFirst(document: Buffer, id: RawValue): Buffer {
  // Latin-1 carries any bytes through a string unchanged.
  const others = [...elements(document, 0, "latin1")].filter(({ name }) => name !== "_id");
  return documentBytes([{ ...id, name: "_id" }, ...others].map((field) => [Buffer.from(field.name, "latin1"), field]));
}
