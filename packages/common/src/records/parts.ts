import { randomBytes } from "node:crypto";
import { makeRoomFor, type RunContext, reached } from "../runtime/index.ts";
import { contentOf, type LogRecord, readRecords } from "./batch-reader.ts";
import { BATCH_HEADER_BYTES, BatchWriter, encodeHeaders } from "./batch-writer.ts";
import { formatPart, PART_HEADER, type Part } from "./header.ts";
import type { RecordSink, RecordSource, TopicPartition } from "./transport.ts";

/** Enough for a record's own overhead and both headers. */
const PART_OVERHEAD_BYTES = BATCH_HEADER_BYTES + 200;

/** Far above the JSON of any document, so only a record that is not ours claims more. */
const LARGEST_VALUE_BYTES = 1 << 30;

export interface LargeRecord {
  key: Buffer;
  value: Buffer;
  headers: Record<string, string>;
}

/** The most value bytes that one record with this key can carry. */
export function roomForValue(maxBatchBytes: number, keyLength: number): number {
  return maxBatchBytes - PART_OVERHEAD_BYTES - keyLength;
}

/** Publishes a value that is too large for one record as numbered parts under one attempt id. */
export async function publishInParts(
  sink: RecordSink,
  to: TopicPartition,
  { key, value, headers }: LargeRecord,
  context: RunContext,
): Promise<void> {
  const size = roomForValue(await sink.maxBatchBytes(to.topic), key.length);
  const attempt = randomBytes(8).toString("hex");
  const count = Math.ceil(value.length / size);
  let firstOffset = -1;
  for (let index = 0; index < count; index++) {
    const piece = value.subarray(index * size, (index + 1) * size);
    const allHeaders = encodeHeaders({ ...headers, [PART_HEADER]: formatPart({ attempt, index, count, firstOffset }) });
    const batch = BatchWriter.ofOne(Buffer.concat([key, piece]), key.length, piece.length, allHeaders);
    const { offset } = await sink.publish(to, batch, context);
    if (index === 0) firstOffset = offset;
    reached("partPublished");
  }
  makeRoomFor(value.length);
}

export function isLastPart(part: Part): boolean {
  return part.index === part.count - 1;
}

/**
 * The whole value that a last part completes, after `prefix`: `expired` if the log no longer reaches back to the
 * first part, and `orphan` if it does and parts are missing all the same. The earlier parts are fetched again rather
 * than kept, so an attempt that was given up costs no memory and holds no checkpoint back.
 */
export async function joinParts(
  source: Pick<RecordSource, "refetch">,
  at: TopicPartition,
  last: LogRecord,
  part: Part,
  context: RunContext,
  prefix: Buffer = Buffer.alloc(0),
): Promise<Buffer | "expired" | "orphan"> {
  const tail = contentOf(last);
  const found = new Set([part.index]);
  // All parts but the last have one size, so each is copied once, straight to its place.
  let whole: Buffer | undefined;
  let offset = part.firstOffset;
  while (offset >= 0 && offset < last.offset && found.size < part.count) {
    const batches = await source.refetch({ ...at, offset }, context);
    const lastBatch = batches.at(-1);
    if (!lastBatch) return "expired";
    const records: LogRecord[] = [];
    for (const batch of batches) readRecords(batch, offset, records);
    for (const record of records) {
      if (record.part?.attempt !== part.attempt || record.part.index >= part.index) continue;
      const piece = contentOf(record);
      const length = prefix.length + piece.length * part.index + tail.length;
      if (length > LARGEST_VALUE_BYTES || (whole && whole.length !== length)) return "orphan";
      whole ??= Buffer.allocUnsafe(length);
      piece.copy(whole, prefix.length + piece.length * record.part.index);
      found.add(record.part.index);
    }
    offset = lastBatch.nextOffset;
  }
  if (found.size !== part.count) return "orphan";
  if (!whole) return Buffer.concat([prefix, tail]);
  prefix.copy(whole);
  tail.copy(whole, whole.length - tail.length);
  return whole;
}
