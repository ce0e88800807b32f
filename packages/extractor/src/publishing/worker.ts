import { groupOfExtractors } from "@mongo2yb/common/job";
import { type Share, shareOf } from "@mongo2yb/common/records";
import { mapLimited, type RunContext, type Task, together } from "@mongo2yb/common/runtime";
import type { Extraction } from "../extraction.ts";
import { beginFeed, followChanges } from "./follower.ts";
import { ProgressRecorder } from "./progress-recorder.ts";
import { Publisher } from "./publisher.ts";
import { RangeReader } from "./range-reader.ts";

const RANGES_AT_ONCE = 3;

/** One member of the job's extractor group. Works until the context stops; someone must keep the job log fresh. */
export async function runExtractWorker(extraction: Extraction, context: RunContext): Promise<void> {
  const { job, transport, log, follow } = extraction;
  const publisher = new Publisher(transport.sink);
  const group = transport.group({ id: groupOfExtractors(job), purpose: "mongo2yb-extract", topics: () => [] });
  await group.run(context, async (share, scope) => {
    await log.refresh();
    const recorder = new ProgressRecorder(log);
    const reader = new RangeReader(extraction, publisher, recorder, share);
    const tasks: Task[] = [(inner) => recorder.run(inner), (inner) => readShare(extraction, reader, share, inner)];
    if (follow && share.index === 0) tasks.push((inner) => followChanges(extraction, publisher, recorder, inner));
    await together(scope, tasks);
    // Whoever takes over goes on from here.
    await recorder.flush();
  });
}

async function readShare(
  extraction: Extraction,
  reader: RangeReader,
  share: Share,
  context: RunContext,
): Promise<void> {
  const { log } = extraction;
  while (!context.signal.aborted) {
    if (log.awaitsFeed) {
      await (share.index === 0 ? beginFeed(extraction, context) : log.changed.wait(context.signal));
      continue;
    }
    const { run } = log;
    await mapLimited(context, shareOf([...run.ranges.keys()], share), RANGES_AT_ONCE, async (index, scope) => {
      if (log.run === run && !log.rangeProgress(index).done) await reader.read(run, index, scope);
    });
    while (log.run === run && !context.signal.aborted) await log.changed.wait(context.signal);
  }
}

/** Waits until all ranges of the newest run are read, by whichever extractors, and records where the topics end. */
export async function endRun({ transport, log, settings }: Extraction, context: RunContext): Promise<void> {
  const isRead = (): boolean => !log.awaitsFeed && log.run.ranges.every((_, index) => log.rangeProgress(index).done);
  while (!log.end && !isRead()) {
    if (context.signal.aborted) return;
    await log.changed.wait(context.signal);
  }
  if (log.end) return;
  const { run, plan } = log;
  // Events tell of their own deletes.
  const sweeps = run.kind === "catchUp" && plan.sourceKind !== "events";
  const end = await transport.offsets(plan.collections, "end");
  for (const { name, namespace, topic } of sweeps ? plan.collections : []) {
    if (!(namespace in run.uuids) && settings.forCollection(name).get("cdc.onDrop") === "ignore") continue;
    await log.add({
      type: "sweep",
      sweep: { topic, version: run.version, offsets: end[topic] ?? [], cause: "catchUp", run: run.number },
    });
  }
  await log.record({ run: run.number, ranges: {}, end });
}
