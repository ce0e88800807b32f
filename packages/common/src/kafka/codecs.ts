// We write gzip and lz4. A broker may store any of the four, if a topic's compression.type says so.
import { createRequire } from "node:module";
import { promisify } from "node:util";
import { gunzipSync, gzip } from "node:zlib";

export type Compression = "none" | "gzip" | "lz4";

/** By their number in a batch's header. */
export const CODECS = ["none", "gzip", "snappy", "lz4", "zstd"];

const XERIAL_MAGIC = Buffer.from("\x82SNAPPY\0", "latin1");
const XERIAL_HEADER_BYTES = 16;

interface Libraries {
  "lz4-napi": typeof import("lz4-napi");
  snappy: typeof import("snappy");
  fzstd: typeof import("fzstd");
}

/** Loaded at first use, since many jobs never need them. */
function library<Name extends keyof Libraries>(name: Name): Libraries[Name] {
  return createRequire(import.meta.url)(name);
}

export function compress(records: Buffer, compression: Compression): Promise<Buffer> {
  return compression === "gzip" ? promisify(gzip)(records) : library("lz4-napi").compressFrame(records);
}

export function decompress(records: Buffer, codec: string): Buffer {
  if (codec === "gzip") return gunzipSync(records);
  if (codec === "lz4") return library("lz4-napi").decompressFrameSync(records);
  if (codec === "snappy") return unsnappy(records);
  if (codec !== "zstd") throw new Error("mongo2yb does not know that codec");
  const { buffer, byteOffset, length } = library("fzstd").decompress(records);
  return Buffer.from(buffer, byteOffset, length);
}

/** Java's clients and the broker write blocks in xerial's framing, and other clients one bare block. */
function unsnappy(records: Buffer): Buffer {
  const unpack = (block: Buffer): Buffer => library("snappy").uncompressSync(block, { asBuffer: true }) as Buffer;
  if (!records.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return unpack(records);
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < records.length; ) {
    const end = at + 4 + records.readUInt32BE(at);
    blocks.push(unpack(records.subarray(at + 4, end)));
    at = end;
  }
  return Buffer.concat(blocks);
}
