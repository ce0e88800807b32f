import type { JobLog } from "@mongo2yb/common/job";
import { type Offsets, partitionName, partitionsOf, type Transport } from "@mongo2yb/common/records";
import { Refusal } from "@mongo2yb/common/runtime";
import { checkRecordChecksum } from "../consuming/record-checksum.ts";
import type { Checkpoint } from "../state/checkpoint.ts";
import { isSweepDone } from "../writing/sweep.ts";

/** Whether the target has all records before these offsets, and every sweep is done. */
export function isLoadedUpTo(checkpoints: Checkpoint[], offsets: Offsets, log: JobLog): boolean {
  const byName = new Map(checkpoints.map((checkpoint) => [partitionName(checkpoint), checkpoint]));
  return partitionsOf(log.plan.collections).every((at) => {
    const checkpoint = byName.get(partitionName(at));
    if (!checkpoint || checkpoint.nextOffset < (offsets[at.topic]?.[at.partition] ?? 0)) return false;
    return log.sweeps.every((sweep) => sweep.topic !== at.topic || isSweepDone(sweep, checkpoint));
  });
}

/** Refuses if Kafka has lost a record that is still to be loaded. Before there are checkpoints, that is any record. */
export async function refuseBrokenTopics(transport: Transport, log: JobLog, checkpoints: Checkpoint[]): Promise<void> {
  if (transport.kind !== "kafka") return;
  const { collections } = log.plan;
  const recorded = log.end;
  const [first, end] = [await transport.offsets(collections, "first"), await transport.offsets(collections, "end")];
  const loaded = new Map(checkpoints.map((checkpoint) => [partitionName(checkpoint), checkpoint.nextOffset]));
  const fix = "Nothing was skipped or changed. Copy afresh with `mongo2yb migrate --restart`";
  for (const { topic, startOffsets } of collections) {
    for (const [partition, start] of startOffsets.entries()) {
      const name = partitionName({ topic, partition });
      const needed = loaded.get(name) ?? start;
      const [from, to] = [first[topic]?.[partition] ?? 0, end[topic]?.[partition] ?? 0];
      if (from > needed) {
        throw new Refusal(
          `Kafka's retention has removed offsets ${needed} to ${from - 1} of ${name}, which this load needs.`,
          `${fix}, and leave kafka.retentionMs unlimited.`,
        );
      }
      if (to < Math.max(needed, recorded?.[topic]?.[partition] ?? 0)) {
        throw new Refusal(
          `${name} has fewer records than the job wrote to it: the topic was made anew, or the broker lost its end.`,
          `${fix}.`,
        );
      }
    }
  }
  for (const { topic, partition, lastRecord } of checkpoints) {
    const at = { topic, partition };
    if (lastRecord)
      checkRecordChecksum(at, lastRecord, await transport.batchesAt({ ...at, offset: lastRecord.offset }));
  }
}
