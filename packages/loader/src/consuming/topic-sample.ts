import type { JobLog } from "@mongo2yb/common/job";
import { type LogRecord, readRecords, type Transport } from "@mongo2yb/common/records";
import { pause, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Sampler } from "../transform/transformed-profiles.ts";
import { itemOfRecord } from "./intake.ts";

/** For all collections together. An extractor may not come to the last of them for hours. */
const LONGEST_WAIT_MS = 10_000;
const POLL_MS = 100;

/** For a loader, which cannot read the source: the first records of each partition, about as many as were profiled. */
export function topicSampler(transport: Transport, log: JobLog): Sampler {
  let waited = 0;
  return async function* (collection, context) {
    const { topic, namespace, partitions, startOffsets, profile } = collection;
    const isExtracted = (): boolean =>
      log.run.ranges.every((range, index) => range.namespace !== namespace || log.rangeProgress(index).done);
    for (await log.refresh(); !isExtracted() && waited < LONGEST_WAIT_MS; await log.refresh()) {
      if (!profile.isWhole && (log.readInRun().get(namespace) ?? 0) >= profile.documents) break;
      await pause(POLL_MS, context.signal);
      stopIfAsked(context);
      waited += POLL_MS;
    }

    const most = profile.isWhole ? profile.documents : Math.ceil(profile.documents / partitions);
    const ends = (await transport.offsets([collection], "end"))[topic] ?? [];
    for (const [partition, first] of startOffsets.entries()) {
      const end = Math.min(ends[partition] ?? 0, first + most);
      for (let offset = first; offset < end; ) {
        const batches = await transport.batchesAt({ topic, partition, offset });
        const records: LogRecord[] = [];
        for (const batch of batches) readRecords(batch, offset, records);
        yield records.filter((record) => record.offset < end && !record.part).map(itemOfRecord);
        offset = batches.at(-1)?.nextOffset ?? end;
      }
    }
  };
}
