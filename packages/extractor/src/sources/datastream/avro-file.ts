import { crc32, inflateRawSync } from "node:zlib";
import { Mongo2ybError, messageOf, Refusal } from "@mongo2yb/common/runtime";
import avro from "avsc";
import utils from "avsc/lib/utils.js";
import { ByteCursor } from "../files/byte-cursor.ts";
import { cutShort, damaged, type InputFile, readContent } from "../files/input-file.ts";

// avsc decodes the records. The container's blocks are taken apart here, since its own reader ends without a word on a
// file that is cut inside a block.

const { Tap } = utils;
type Tap = InstanceType<typeof Tap>;

const SYNC_BYTES = 16;
const MOST_HEADER_BYTES = 1 << 20;
const MOST_BLOCK_BYTES = 128 << 20;

/** avsc throws on a long beyond 2^53. */
const EXACT_LONG = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => Buffer.from(BigInt64Array.of(value).buffer),
  fromJSON: BigInt,
  toJSON: Number,
  isValid: (value: unknown) => typeof value === "bigint",
  compare: (a: bigint, b: bigint) => Number(a > b) - Number(a < b),
});
const HEADER = avro.Type.forSchema({
  type: "record",
  name: "Header",
  fields: [
    { name: "magic", type: { type: "fixed", name: "Magic", size: 4 } },
    { name: "meta", type: { type: "map", values: "bytes" } },
    { name: "sync", type: { type: "fixed", name: "Sync", size: SYNC_BYTES } },
  ],
});

/**
 * What the pinned avsc reads from. Its own goes on past the end of the bytes, so a damaged count would have it fill
 * the memory with values.
 */
class BoundedTap extends Tap {
  override readLong(): number {
    if (this.pos >= this.buf.length) throw new RangeError("a record goes past the end of its block");
    return super.readLong();
  }
}

function decode<Value>(type: avro.Type, tap: Tap): Value {
  const value = (type as unknown as { _read(tap: Tap): Value })._read(tap);
  if (tap.pos > tap.buf.length) throw new RangeError("a record goes past the end of its block");
  return value;
}

const CODECS: Record<string, (block: Buffer) => Promise<Buffer>> = {
  null: async (block) => block,
  deflate: async (block) => inflateRawSync(block, { maxOutputLength: MOST_BLOCK_BYTES }),
  snappy: async (block) => {
    const bytes = (await import("snappy")).uncompressSync(block.subarray(0, -4), { asBuffer: true }) as Buffer;
    if (crc32(bytes) !== block.readUInt32BE(block.length - 4)) throw new RangeError("a block does not match its CRC");
    return bytes;
  },
  zstandard: async (block) => Buffer.from((await import("fzstd")).decompress(block)),
};

/** Building a type compiles code, and a stream's files share a few schemas. */
const types = new Map<string, avro.Type>();

function typeOf(schema: string): avro.Type {
  const type =
    types.get(schema) ?? avro.Type.forSchema(JSON.parse(schema), { registry: { long: EXACT_LONG }, wrapUnions: true });
  types.set(schema, type);
  return type;
}

/** The records of a container file, a block at a time. Every union in them is wrapped. */
export async function* readAvroRecords(file: InputFile): AsyncGenerator<unknown[]> {
  const cursor = new ByteCursor(readContent(file));
  /** Undefined if the file ends first. */
  const take = async <Value>(mostBytes: number, read: (tap: Tap) => Value): Promise<Value | undefined> => {
    const hasAll = await cursor.fill(mostBytes);
    const tap = new BoundedTap(cursor.bytes, cursor.at);
    try {
      const value = read(tap);
      cursor.at = tap.pos;
      return tap.pos <= tap.buf.length ? value : undefined;
    } catch (error) {
      if (hasAll) throw error;
      return undefined;
    }
  };
  try {
    const header = await take(MOST_HEADER_BYTES, (tap) =>
      decode<{ meta: Record<string, Buffer>; sync: Buffer }>(HEADER, tap),
    );
    if (!header) throw cutShort(file, "in its header");
    if (!header.meta["avro.schema"]) throw damaged(file, "it does not begin as an Avro file does");
    const type = typeOf(String(header.meta["avro.schema"]));
    const codec = String(header.meta["avro.codec"] ?? "null");
    const decompress = Object.hasOwn(CODECS, codec) && CODECS[codec];
    if (!decompress)
      throw new Refusal(
        `The file ${file.name} is compressed with ${codec}.`,
        `Write it with one of: ${Object.keys(CODECS).join(", ")}.`,
      );
    while (await cursor.fill(1)) {
      const [count = 0, size] = (await take(20, (tap) => [tap.readLong(), tap.readLong()])) ?? [];
      if (size !== undefined && !(size >= 0 && size <= MOST_BLOCK_BYTES))
        throw new RangeError("a block would be larger than 128 MB");
      if (size === undefined || !(await cursor.fill(size + SYNC_BYTES)))
        throw cutShort(file, "in the middle of a block");
      const { bytes, at } = cursor;
      cursor.at += size + SYNC_BYTES;
      if (!bytes.subarray(at + size, cursor.at).equals(header.sync))
        throw new RangeError("a block does not end where it should");
      const tap = new BoundedTap(await decompress(bytes.subarray(at, at + size)), 0);
      if (!(count >= 0 && count <= tap.buf.length)) throw new RangeError("a block's count is wrong");
      const records = Array.from({ length: count }, () => decode(type, tap));
      if (tap.pos !== tap.buf.length) throw new RangeError("a block has more than its records");
      yield records;
    }
  } catch (error) {
    throw error instanceof Mongo2ybError ? error : damaged(file, messageOf(error));
  } finally {
    await cursor.close();
  }
}
