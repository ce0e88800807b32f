// A broker can lose the end of a log, and the records that then take those offsets would be skipped.
import { createHash } from "node:crypto";
import {
  contentOf,
  keyOf,
  type LogRecord,
  partitionName,
  type RecordBatch,
  readRecords,
  type TopicPartition,
} from "@mongo2yb/common/records";
import { Failure } from "@mongo2yb/common/runtime";
import type { RecordChecksum } from "../state/checkpoint.ts";

/** Of the record and not of its batch, since some services make up new batches for every fetch. */
function checksumOf(record: LogRecord): number {
  const hash = createHash("sha256").update(keyOf(record)).update(contentOf(record));
  return hash
    .update(record.header?.version ?? "")
    .digest()
    .readUInt32BE();
}

export function recordChecksumOf(
  record: LogRecord | undefined,
  leaderEpoch: number | undefined,
): RecordChecksum | undefined {
  return record && leaderEpoch !== undefined
    ? { offset: record.offset, leaderEpoch, checksum: checksumOf(record) }
    : undefined;
}

/** `batch` is what the partition has at that offset now. It is missing after retention, which proves nothing. */
export function checkRecordChecksum(
  at: TopicPartition,
  { offset, checksum }: RecordChecksum,
  [batch]: RecordBatch[],
): void {
  if (!batch) return;
  const records: LogRecord[] = [];
  readRecords(batch, offset, records);
  if (records[0]?.offset === offset && checksumOf(records[0]) === checksum) return;
  throw new Failure(
    `Kafka has lost the end of ${partitionName(at)}: offset ${offset}, which was loaded, now holds another record. ` +
      "An unclean leader election or a damaged disk does that. Going on would skip documents.",
    "Set unclean.leader.election.enable=false on the brokers, and copy afresh with `mongo2yb migrate --restart`.",
  );
}
