// BSON built by hand, for what no driver would write: repeated names, invalid UTF-8, extreme dates, deprecated types.
// It shares no code with the product, so that the two can check each other.
import { createRequire } from "node:module";
import { Decimal128 } from "bson";
import type { Db } from "mongodb";

export interface Raw {
  type: number;
  bytes: Buffer;
}

/** A string stands for its UTF-8. */
export type Text = string | Buffer;
export type Field = readonly [name: Text, value: Raw];

function bytesOf(size: number, write: (bytes: Buffer) => void): Buffer {
  const bytes = Buffer.alloc(size);
  write(bytes);
  return bytes;
}

const int32 = (value: number): Buffer => bytesOf(4, (bytes) => bytes.writeInt32LE(value));
const int64 = (value: bigint): Buffer => bytesOf(8, (bytes) => bytes.writeBigInt64LE(value));
const cString = (text: Text): Buffer => Buffer.concat([Buffer.from(text), Buffer.of(0)]);
const sizedString = (text: Text): Buffer => Buffer.concat([int32(Buffer.byteLength(text) + 1), cString(text)]);
const sized = (body: Buffer): Buffer => Buffer.concat([int32(body.length + 4), body]);
const value = (type: number, ...parts: Buffer[]): Raw => ({ type, bytes: Buffer.concat(parts) });

/** A whole document: `rawDocument([["_id", raw.int(1)], ["a", raw.string(Buffer.of(0xff))]])`. */
export function rawDocument(fields: readonly Field[]): Buffer {
  const parts = fields.flatMap(([name, { type, bytes }]) => [Buffer.of(type), cString(name), bytes]);
  return sized(Buffer.concat([...parts, Buffer.of(0)]));
}

export const raw = {
  double: (number: number): Raw =>
    value(
      0x01,
      bytesOf(8, (bytes) => bytes.writeDoubleLE(number)),
    ),
  string: (text: Text): Raw => value(0x02, sizedString(text)),
  object: (fields: readonly Field[]): Raw => value(0x03, rawDocument(fields)),
  array: (items: readonly Raw[]): Raw => value(0x04, rawDocument(items.map((item, index) => [String(index), item]))),
  binary: (data: Buffer, subtype = 0): Raw => {
    const stored = subtype === 2 ? Buffer.concat([int32(data.length), data]) : data;
    return value(0x05, int32(stored.length), Buffer.of(subtype), stored);
  },
  undefined: value(0x06),
  objectId: (hex: string): Raw => value(0x07, Buffer.from(hex, "hex")),
  bool: (truth: boolean): Raw => value(0x08, Buffer.of(truth ? 1 : 0)),
  date: (milliseconds: bigint): Raw => value(0x09, int64(milliseconds)),
  null: value(0x0a),
  regex: (pattern: Text, options: Text = ""): Raw => value(0x0b, cString(pattern), cString(options)),
  dbPointer: (collection: Text, hex: string): Raw => value(0x0c, sizedString(collection), Buffer.from(hex, "hex")),
  code: (text: Text): Raw => value(0x0d, sizedString(text)),
  symbol: (text: Text): Raw => value(0x0e, sizedString(text)),
  codeWithScope: (text: Text, scope: readonly Field[]): Raw =>
    value(0x0f, sized(Buffer.concat([sizedString(text), rawDocument(scope)]))),
  int: (number: number): Raw => value(0x10, int32(number)),
  timestamp: (seconds: number, increment: number): Raw => value(0x11, int32(increment | 0), int32(seconds | 0)),
  long: (number: bigint): Raw => value(0x12, int64(number)),
  decimal: (text: string): Raw => value(0x13, Buffer.from(Decimal128.fromString(text).bytes)),
  minKey: value(0xff),
  maxKey: value(0x7f),
};

interface DriverCommands {
  DocumentSequence: new (field: string) => { push(document: object, bytes: Buffer): number };
}

/** Well inside the 48 MB and 100,000 documents that one message may hold. */
const INSERT_BYTES = 16_000_000;
const INSERT_DOCUMENTS = 10_000;

/** A collection's documents as hex, in order of that. */
export async function rawContents(db: Db, collection: string): Promise<string[]> {
  const documents = await db.collection(collection).find<Buffer>({}, { raw: true }).toArray();
  return documents.map((bytes) => bytes.toString("hex")).sort();
}

/** Stores documents byte for byte. The driver's public API takes only objects, so this uses its message class. */
export async function insertRaw(db: Db, collection: string, buffers: readonly Buffer[]): Promise<void> {
  const { DocumentSequence } = createRequire(import.meta.url)("mongodb/lib/cmap/commands") as DriverCommands;
  for (let next = 0; next < buffers.length; ) {
    const documents = new DocumentSequence("documents");
    for (const buffer of buffers.slice(next, next + INSERT_DOCUMENTS)) {
      next++;
      if (documents.push({}, buffer) >= INSERT_BYTES) break;
    }
    const reply = await db.command({ insert: collection, documents });
    if (reply.writeErrors) throw new Error(`MongoDB refused a raw document: ${reply.writeErrors[0].errmsg}`);
  }
}
