import {
  FRAME_BYTES,
  isFramed,
  isLastPart,
  joinParts,
  keyOf,
  type LogRecord,
  type RecordSource,
  type TopicPartition,
} from "@mongo2yb/common/records";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import { type Item, rejectedIfFlawed } from "../item.ts";
import type { Destination } from "../writing/destination.ts";

const PARTS_MISSING = "the record claims to end a document whose other parts were never in the topic";

/** Turns records into items: joins parts, takes off frames, sets aside what is not ours, and transforms. */
export async function itemsOf(
  records: LogRecord[],
  to: Destination,
  from: TopicPartition & { source: RecordSource },
  context: RunContext,
): Promise<Item[]> {
  const items: Item[] = [];
  for (const record of records) {
    if (record.header?.operation === "delete" && !to.appliesDeletes) continue;
    if (!record.part || !record.header) items.push(itemOfRecord(record));
    else if (isLastPart(record.part)) {
      const { topic, partition, source } = from;
      const key = keyOf(record);
      const bytes = await joinParts(source, { topic, partition }, record, record.part, context, key);
      if (bytes === "expired") throw partsGone(from, record);
      if (bytes === "orphan") items.push({ ...record, header: undefined, rejected: PARTS_MISSING });
      else {
        const stretches = { bytes, keyStart: 0, keyEnd: key.length, valueStart: key.length, valueEnd: bytes.length };
        items.push(itemOfRecord({ ...stretches, offset: record.offset, header: record.header }));
      }
    }
  }
  return to.transformed(items);
}

export function itemOfRecord(record: Item): Item {
  const { header, bytes, valueStart, valueEnd } = record;
  if (!header) return { ...record, rejected: "the record was not written by mongo2yb: it lacks a valid m2y header" };
  if (record.keyStart === record.keyEnd) return { ...record, header: undefined, rejected: "the record has no key" };
  if (!isFramed(bytes, valueStart, valueEnd)) return rejectedIfFlawed(record, header);
  return rejectedIfFlawed({ ...record, valueStart: valueStart + FRAME_BYTES }, header);
}

function partsGone({ topic, partition }: TopicPartition, { offset }: LogRecord): Failure {
  return new Failure(
    `Kafka no longer has the first parts of the large document that ends at offset ${offset} of ${topic}[${partition}].`,
    "Nothing was skipped. Copy afresh with `mongo2yb migrate --restart`, and leave kafka.retentionMs unlimited.",
  );
}
