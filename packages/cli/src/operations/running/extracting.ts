import { emptyFilterWarning, type JobLog, type Run } from "@mongo2yb/common/job";
import type { RunContext } from "@mongo2yb/common/runtime";
import {
  beginNextRun,
  checkRegistry,
  checkSameJob,
  type Draft,
  draftPlan,
  type Extraction,
  isIncremental,
  isNextRunDue,
  publishPlan,
} from "@mongo2yb/extractor";
import type { ExtractOptions } from "../../library/types.ts";
import type { Invocation } from "../../wiring/invocation.ts";
import { withPlannedSource } from "../remembered.ts";

export interface Intent {
  extraction: Extraction;
  /** Missing if the job has a plan already. */
  draft: Draft | undefined;
  /** The run that is to begin, in a job that has had one. */
  nextRun: Pick<Run, "number" | "kind"> | undefined;
}

/** Plans a new job, or checks that this is the job that was planned. Changes nothing. */
export async function considerExtraction(
  call: Invocation<ExtractOptions>,
  log: JobLog,
  afresh: boolean,
): Promise<Intent> {
  const { job, options, connections, context } = call;
  const settings = afresh ? call.settings : withPlannedSource(call, log);
  const [source, transport] = await Promise.all([connections.source(settings), connections.transport()]);
  const extraction: Extraction = { job, settings, source, transport, log, follow: options.follow === true };
  if (afresh || !log.hasPlan) {
    // Now, since a restart deletes the topics before it registers anything.
    if (transport.kind === "kafka") await checkRegistry(settings, context);
    return { extraction, draft: await draftPlan(extraction, context), nextRun: undefined };
  }
  const catchUp = options.catchUp === true;
  await checkSameJob(extraction, catchUp, context);
  const nextRun = { number: log.run.number + 1, kind: catchUp ? "catchUp" : "increment" } as const;
  return {
    extraction,
    draft: undefined,
    nextRun: (await isNextRunDue(extraction, catchUp, context)) ? nextRun : undefined,
  };
}

/** Publishes the plan or begins the next run, whichever is due. */
export async function beginExtraction(
  call: Invocation<ExtractOptions>,
  { extraction, draft, nextRun }: Intent,
  context: RunContext,
): Promise<void> {
  const { log, source } = extraction;
  if (draft) {
    await publishPlan(extraction, draft, context);
    // Another extractor's plan may have won.
    extraction.settings = withPlannedSource(call, log);
    if (log.plan.id !== draft.plan.id) await checkSameJob(extraction, false, context);
  } else if (nextRun) {
    // Another process may have begun it while this one waited for its turn.
    if (log.run.number < nextRun.number) await beginNextRun(extraction, nextRun.kind === "catchUp", context);
    context.log(
      "info",
      `Beginning run ${log.run.number}, ${log.run.kind === "catchUp" ? "a catch-up" : "an increment"}`,
    );
  } else if (!log.end) context.log("info", `Resuming the job "${call.job}"`);
  const { collections, skipped } = log.plan;
  if (draft)
    context.log(
      "info",
      `Job "${call.job}": ${collections.length} collection${collections.length === 1 ? "" : "s"} of ${source.database}`,
    );
  for (const { name, reason } of skipped) context.log("info", `Skipping ${name}: ${reason}`);
  for (const { namespace, kind } of collections) {
    if (kind !== "collection")
      context.log(
        "info",
        `${namespace} is a ${kind === "view" ? kind : "time-series collection"}, so it is read in one range`,
      );
  }
  for (const collection of draft ? collections : []) {
    const warning = emptyFilterWarning(collection, extraction.settings);
    if (warning) context.log("warn", `${collection.namespace}: ${warning}`);
  }
  if (isIncremental(collections, extraction.settings)) {
    context.log("info", "Incremental runs cannot see deletes; --catch-up removes the rows of deleted documents");
  }
}
