import { crc32c } from "@node-rs/crc32";
import { BATCH_HEADER_BYTES, type BatchWriter, type RecordBatch } from "../records/index.ts";
import { Failure, messageOf, TransientError } from "../runtime/index.ts";
import { CODECS, type Compression, compress, decompress } from "./codecs.ts";

const CODEC_MASK = 7;
const CONTROL_BATCH = 32;

/** Where the fields of a v2 record batch's header are. */
const AT = {
  length: 8,
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  time: 27,
  maxTime: 35,
  count: 57,
};
/** The batch's length counts from here. */
const LENGTH_BASE = 12;

/** Compresses the records where that makes them smaller, fills in the header, and returns the bytes to send. */
export async function sealBatch(batch: BatchWriter, compression: Compression): Promise<Buffer> {
  let bytes = batch.bytes.subarray(0, batch.length);
  let codec = 0;
  if (compression !== "none") {
    const packed = await compress(bytes.subarray(BATCH_HEADER_BYTES), compression);
    if (BATCH_HEADER_BYTES + packed.length < bytes.length) {
      bytes = bytes.subarray(0, BATCH_HEADER_BYTES + packed.copy(bytes, BATCH_HEADER_BYTES));
      codec = CODECS.indexOf(compression);
    }
  }
  const now = BigInt(Date.now());
  // -1 stands for no leader epoch, producer id, producer epoch or sequence.
  bytes.fill(0, 0, AT.length).fill(0xff, AT.length, BATCH_HEADER_BYTES);
  bytes.writeInt32BE(bytes.length - LENGTH_BASE, AT.length);
  bytes[AT.magic] = 2;
  bytes.writeInt16BE(codec, AT.attributes);
  bytes.writeInt32BE(batch.count - 1, AT.lastOffsetDelta);
  bytes.writeBigInt64BE(now, AT.time);
  bytes.writeBigInt64BE(now, AT.maxTime);
  bytes.writeInt32BE(batch.count, AT.count);
  bytes.writeUInt32BE(crc32c(bytes.subarray(AT.attributes)), AT.crc);
  return bytes;
}

/** The whole batches in a partition's share of a fetch. The broker may cut the last one short; that one is left out. */
export function openBatches(bytes: Buffer, subject: string): RecordBatch[] {
  const batches: RecordBatch[] = [];
  for (let at = 0; at + BATCH_HEADER_BYTES <= bytes.length; ) {
    const end = at + LENGTH_BASE + bytes.readUInt32BE(at + AT.length);
    if (end > bytes.length) break;
    batches.push(openBatch(bytes.subarray(at, end), subject));
    at = end;
  }
  return batches;
}

function openBatch(bytes: Buffer, subject: string): RecordBatch {
  const baseOffset = Number(bytes.readBigInt64BE(0));
  const whole = bytes.length >= BATCH_HEADER_BYTES && bytes[AT.magic] === 2;
  if (!whole || bytes.readUInt32BE(AT.crc) !== crc32c(bytes.subarray(AT.attributes))) {
    throw new TransientError(
      `The records of ${subject} at offset ${baseOffset} fail their checksum`,
      "The broker's copy is damaged. Copy afresh with `mongo2yb migrate --restart`.",
    );
  }
  const attributes = bytes.readInt16BE(AT.attributes);
  const codec = CODECS[attributes & CODEC_MASK] ?? "an unknown codec";
  const unpack = (stored: Buffer): Buffer => {
    try {
      return decompress(stored, codec);
    } catch (error) {
      throw new Failure(
        `The records of ${subject} at offset ${baseOffset} are compressed with ${codec}, and cannot be read: ${messageOf(error)}`,
        "Nothing was skipped. Set compression.type=producer for the job's topics, and copy afresh with `mongo2yb migrate --restart`.",
      );
    }
  };
  return {
    baseOffset,
    nextOffset: baseOffset + bytes.readInt32BE(AT.lastOffsetDelta) + 1,
    count: attributes & CONTROL_BATCH ? 0 : bytes.readInt32BE(AT.count),
    stored: bytes.subarray(BATCH_HEADER_BYTES),
    unpack: codec === "none" ? undefined : unpack,
    leaderEpoch: bytes.readInt32BE(AT.leaderEpoch),
  };
}
