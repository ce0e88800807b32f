import { followsChanges } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import type { ChangeFeed } from "@mongo2yb/extractor";
import { type Pipeline, untilApplied, untilPublished } from "../comparing/lag.ts";

/** Waits until the target has every change up to `now`. Fails if nobody is at work to bring that about. */
export async function catchUp(
  pipeline: Pipeline,
  feed: ChangeFeed | undefined,
  now: Version | undefined,
  isPreparing: boolean,
  context: RunContext,
): Promise<void> {
  const { log, open } = pipeline;
  context.log("info", "Waiting until the target has every change up to now");
  if (!(await untilPublished(pipeline, followsChanges({ log, load: open.load }) ? now : undefined, context))) {
    // With no extractor at work the job may still be up to date, if nothing was written since it stopped.
    const isBehind = () =>
      feed?.hasUnread?.(log.positions, context) ?? feed?.firstChangeAfter(log.feedPosition, 0, context);
    if (!log.end || (await isBehind())) throw nobodyRunning("extractor", log.plan.job, isPreparing);
  }
  if (!(await untilApplied(pipeline, context))) throw nobodyRunning("loader", log.plan.job, isPreparing);
}

function nobodyRunning(role: "extractor" | "loader", job: string, isPreparing: boolean): Failure {
  return new Failure(
    `${isPreparing ? "Cannot prepare the cutover" : "NOT safe to switch"}: the target is behind, and no ${role} of the job "${job}" is running.`,
    "Start `mongo2yb migrate --follow` (or `extract --follow` and `load --follow`), then run this command again.",
  );
}
