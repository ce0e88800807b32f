import type { Options, Phase, StatusResult } from "@mongo2yb/common/api";
import { followsChanges, groupOfExtractors, knownSourceOf } from "@mongo2yb/common/job";
import { Mongo2ybError, pause } from "@mongo2yb/common/runtime";
import { OpenLoad } from "@mongo2yb/loader";
import { preparationStatusOf } from "../cutting-over/status.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { slotWatcher } from "../job/slot.ts";
import { checkGivenSource } from "../job/source-check.ts";
import { unknownJob } from "../job/unknown-job.ts";
import { Reporter } from "../reporting/reporter.ts";
import { type Review, reviewOf, withProblems, withReview } from "../reporting/review.ts";

const LOOK_EVERY_MS = 1000;
/** Caveats seldom change, and take more of the target to work out. */
const REVIEW_EVERY_MS = 10_000;

export interface StatusOptions extends Options {
  /** Called each second, until the signal aborts. */
  watch?: ((status: StatusResult) => void) | undefined;
  /** The port on which to serve the status page, until the signal aborts. */
  web?: number | undefined;
}

export async function runStatus(call: Invocation<StatusOptions>): Promise<StatusResult> {
  const { options, context } = call;
  const look = await openWatch(call);
  let status = await look();
  if (options.web !== undefined) return serve(call, options.web, status, look);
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

type Look = () => Promise<StatusResult>;

/** The page outlives any fault, and a restart of the job, and says meanwhile what is wrong. */
async function serve(
  call: Invocation<StatusOptions>,
  port: number,
  first: StatusResult,
  firstLook: Look,
): Promise<StatusResult> {
  const { options, connections, context } = call;
  const { serveStatusPage } = await import("@mongo2yb/web/status");
  const page = await serveStatusPage(port, first);
  connections.defer(() => page.close());
  context.log("info", `Serving the status page at ${page.url} until stopped`);
  let status = first;
  let look: Look | undefined = firstLook;
  for (
    await pause(LOOK_EVERY_MS, context.signal);
    !context.signal.aborted;
    await pause(LOOK_EVERY_MS, context.signal)
  ) {
    try {
      look ??= await openWatch(call);
      status = await look();
      page.show(status);
      options.watch?.(status);
    } catch (error) {
      if (!(error instanceof Mongo2ybError)) throw error;
      look = undefined;
      page.showFault(call.redact(error.message));
    }
  }
  return status;
}

/** A load that has ended for good follows nothing any more. */
function ended<T extends { phase: Phase }>(report: T): T {
  return report.phase === "following" ? { ...report, phase: "complete" } : report;
}

async function openWatch(call: Invocation): Promise<Look> {
  const { job, settings, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw await unknownJob(call);
  await checkGivenSource(call, knownSourceOf(log));
  const target = connections.hasTarget ? await connections.target() : undefined;
  const lookAtSlot = await slotWatcher(call, log);
  let epoch: number | undefined;
  let reporter = new Reporter(log, transport, undefined);
  let reviewed: { at: number; review: Review; problems: string[] } | undefined;

  return async () => {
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
    const groups =
      open && result.collections.some(({ deadLetters }) => deadLetters)
        ? await open.target.state.groupDeadLetters(open.load)
        : [];
    const fallback = open?.load.cutover?.fallback ?? null;
    const slot = open && fallback === "recording" ? await open.recording([]).state(context) : await lookAtSlot();
    return {
      ...result,
      ...(fallback && { ...ended(result), collections: result.collections.map(ended) }),
      cutoverAt: open?.load.cutover?.at ?? null,
      workers: { extractors, loaders },
      follows: followsChanges({ log, load: open?.load }),
      deadLetterReasons: groups.map(({ namespace, reason, count }) => ({ namespace, reason, count })),
      preparation: open ? await preparationStatusOf(open, log.run) : null,
      fallback,
      slot,
    };
  };
}
