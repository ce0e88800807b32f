import { groupOfExtractors, knownSourceOf } from "@mongo2yb/common/job";
import { pause } from "@mongo2yb/common/runtime";
import { findLoad, settingsOf } from "@mongo2yb/loader";
import type { JobResult, Options } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { LoadView } from "../wiring/load-view.ts";
import { Reporter } from "../wiring/reporter.ts";
import { unknownJob } from "./remembered.ts";
import { lostTables, type Review, reviewOf, withProblems, withReview } from "./review.ts";
import { checkGivenSource } from "./source-check.ts";

const LOOK_EVERY_MS = 1000;
/** Caveats seldom change, and take more of the target to work out. */
const REVIEW_EVERY_MS = 10_000;

export interface StatusResult extends JobResult {
  /** As `host-process`, and with Kafka the thread. `loaders` is null without a target to name their group. */
  workers: { extractors: string[]; loaders: string[] | null };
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
  const books = connections.hasTarget ? await connections.books() : undefined;
  let epoch: number | undefined;
  let reporter = new Reporter(log, transport, undefined);
  let reviewed: { at: number; review: Review; problems: string[] } | undefined;

  const look = async (): Promise<StatusResult> => {
    await log.refresh();
    const found = books && (await findLoad(books, job, settings));
    const load = found?.planId === log.plan.id ? found : undefined;
    if (books && load && load.epoch !== epoch) reporter = new Reporter(log, transport, new LoadView(books, load));
    epoch = load?.epoch;
    let result = await reporter.report(await transport.offsets(log.plan.collections, "end"));
    if (books && load) {
      if (!reviewed || performance.now() - reviewed.at > REVIEW_EVERY_MS) {
        const review = await reviewOf(books, load, settingsOf(load, settings), log);
        reviewed = { at: performance.now(), review, problems: await lostTables(books, load) };
      }
      result = withProblems(withReview(result, reviewed.review), reviewed.problems);
    }
    const extractors = await transport.members(groupOfExtractors(job));
    const loaders = load ? await transport.members(load.group) : books ? [] : null;
    return { ...result, workers: { extractors, loaders } };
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
