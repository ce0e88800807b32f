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
import type { Destination } from "../writing/destination.ts";
import { type Item, itemOf, screened, transformed } from "../writing/item.ts";

const ORPHAN = "the record claims to end a document whose other parts were never in the topic";

/** Turns records into items: joins parts, takes off frames, sets aside what is not ours, and transforms. */
export async function itemsOf(
  records: LogRecord[],
  to: Destination,
  from: TopicPartition & { source: RecordSource },
  context: RunContext,
): Promise<Item[]> {
  const items: Item[] = [];
  for (const record of records) {
    if (record.stamp?.operation === "delete" && !to.appliesDeletes) continue;
    if (!record.part || !record.stamp) items.push(checked(record));
    else if (isLastPart(record.part)) {
      const { topic, partition, source } = from;
      const value = await joinParts(source, { topic, partition }, record, record.part, context);
      if (value === "expired") throw partsGone(from, record);
      if (value === "orphan") items.push({ ...record, stamp: undefined, rejected: ORPHAN });
      else items.push(checked(itemOf(keyOf(record), value, record.stamp, record.offset)));
    }
  }
  return transformed(items, to.transform, to.plan.namespace);
}

function checked(record: Item & Pick<LogRecord, "unreadable">): Item {
  const { stamp, bytes, valueStart, valueEnd, unreadable } = record;
  if (unreadable) return { ...record, rejected: `the record batch cannot be read: ${unreadable}` };
  if (!stamp) return { ...record, rejected: "the record was not written by mongo2yb: it lacks a valid m2y header" };
  if (record.keyStart === record.keyEnd) return { ...record, stamp: undefined, rejected: "the record has no key" };
  if (!isFramed(bytes, valueStart, valueEnd)) return screened(record, stamp);
  return screened({ ...record, valueStart: valueStart + FRAME_BYTES }, stamp);
}

function partsGone({ topic, partition }: TopicPartition, { offset }: LogRecord): Failure {
  return new Failure(
    `Kafka no longer has the first parts of the large document that ends at offset ${offset} of ${topic}[${partition}].`,
    "Nothing was skipped. Copy afresh with `mongo2yb migrate --restart`, and leave kafka.retentionMs unlimited.",
  );
}
