import type { JobResult, Options, SlotStatus } from "@mongo2yb/common/api";
import { groupOfExtractors, knownSourceOf } from "@mongo2yb/common/job";
import { pause } from "@mongo2yb/common/runtime";
import { type FallbackState, OpenLoad } from "@mongo2yb/loader";
import { type PreparationStatus, preparationStatusOf } from "../cutting-over/status.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { slotWatcher } from "../job/slot.ts";
import { checkGivenSource } from "../job/source-check.ts";
import { unknownJob } from "../job/unknown-job.ts";
import { Reporter } from "../reporting/reporter.ts";
import { type Review, reviewOf, withProblems, withReview } from "../reporting/review.ts";

const LOOK_EVERY_MS = 1000;
/** Caveats seldom change, and take more of the target to work out. */
const REVIEW_EVERY_MS = 10_000;

export interface StatusResult extends JobResult {
  /** As `host-process`, and with Kafka the thread. `loaders` is null without a target to name their group. */
  workers: { extractors: string[]; loaders: string[] | null };
  /** Of `cutover --prepare`. Null before the first. */
  preparation: PreparationStatus | null;
  /** Of the way back, after `cutover --fallback`. */
  fallback: FallbackState | null;
  /** Of a job that follows an SQL source, or that records for a fall-back. */
  slot: SlotStatus | null;
}

export interface StatusOptions extends Options {
  /** Called each second, until the signal aborts. */
  watch?: ((status: StatusResult) => void) | undefined;
}

export async function runStatus(call: Invocation<StatusOptions>): Promise<StatusResult> {
  const { job, options, settings, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw await unknownJob(call);
  await checkGivenSource(call, knownSourceOf(log));
  const target = connections.hasTarget ? await connections.target() : undefined;
  const lookAtSlot = await slotWatcher(call, log);
  let epoch: number | undefined;
  let reporter = new Reporter(log, transport, undefined);
  let reviewed: { at: number; review: Review; problems: string[] } | undefined;

  const look = async (): Promise<StatusResult> => {
    await log.refresh();
    const found = target && (await OpenLoad.find(target, job, settings));
    const open = found?.load.planId === log.plan.id ? found : undefined;
    if (open && open.load.epoch !== epoch) reporter = new Reporter(log, transport, open.progress());
    epoch = open?.load.epoch;
    let result = await reporter.report(await transport.offsets(log.plan.collections, "end"));
    if (open) {
      if (!reviewed || performance.now() - reviewed.at > REVIEW_EVERY_MS) {
        const review = await reviewOf(open, log);
        reviewed = { at: performance.now(), review, problems: await open.findLostTables() };
      }
      result = withProblems(withReview(result, reviewed.review), reviewed.problems);
    }
    const extractors = await transport.members(groupOfExtractors(job));
    const loaders = open ? await transport.members(open.load.group) : target ? [] : null;
    const fallback = open?.load.cutover?.fallback ?? null;
    const slot = open && fallback === "recording" ? await open.recording([]).state(context) : await lookAtSlot();
    return {
      ...result,
      ...(fallback && result.phase === "following" && { phase: "complete" }),
      workers: { extractors, loaders },
      preparation: open ? await preparationStatusOf(open, log.run) : null,
      fallback,
      slot,
    };
  };

  let status = await look();
  // A rate takes two looks.
  for (
    let again = status.workers.extractors.length + (status.workers.loaders?.length ?? 0) > 0;
    again || options.watch;
    again = false
  ) {
    options.watch?.(status);
    await pause(LOOK_EVERY_MS, context.signal);
    if (context.signal.aborted) break;
    status = await look();
  }
  return status;
}
