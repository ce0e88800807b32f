import type { JobResult } from "@mongo2yb/common/api";
import type { JobLog } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import {
  Interrupted,
  Mongo2ybError,
  pause,
  type RunContext,
  type Task,
  untilStopped,
  withHelpers,
} from "@mongo2yb/common/runtime";
import type { OpenLoad } from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import type { Reporter } from "../reporting/reporter.ts";

const REPORT_EVERY_MS = 250;
const FOLLOWING_REPORT_EVERY_MS = 2000;

export interface WatchedJob {
  log: JobLog;
  transport: Transport;
  reporter: Reporter;
  feedMetrics: ((result: JobResult) => void) | undefined;
  follow: boolean;
  /** Of a process that loads. */
  open?: OpenLoad;
}

/**
 * Runs the workers until the `goals` are reached or, when following, until told to stop. Meanwhile it keeps the job
 * log fresh and reports progress.
 */
export async function runUntil(
  call: Invocation,
  watched: WatchedJob,
  workers: Task[],
  goals: Task,
  context: RunContext,
): Promise<void> {
  const helpers = [
    (scope: RunContext) => watched.log.follow(scope),
    (scope: RunContext) => report(call, watched, scope),
    ...workers,
  ];
  try {
    await withHelpers(context, helpers, async (scope) => {
      await goals(scope);
      if (watched.follow) await untilStopped(scope.signal);
      if (scope.signal.aborted) throw new Interrupted();
    });
  } catch (error) {
    if (error instanceof Interrupted && watched.follow && call.context.signal.aborted) return;
    // An error from a thread has lost its class, so the load is asked.
    const isRefused = error instanceof Mongo2ybError && error.code === "refused";
    if (!(isRefused && watched.follow && (await watched.open?.fallbackState()))) throw error;
    context.log("info", "`cutover --fallback` has ended the load");
  }
}

async function report(
  { options }: Invocation,
  { log, transport, reporter, feedMetrics }: WatchedJob,
  context: RunContext,
): Promise<void> {
  while ((options.onProgress || feedMetrics) && !context.signal.aborted) {
    const ends =
      feedMetrics && transport.kind === "kafka" ? await transport.offsets(log.plan.collections, "end") : undefined;
    const result = await reporter.report(ends);
    feedMetrics?.(result);
    options.onProgress?.(result);
    await pause(result.phase === "following" ? FOLLOWING_REPORT_EVERY_MS : REPORT_EVERY_MS, context.signal);
  }
}
