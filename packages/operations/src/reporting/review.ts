// What a job's result says beyond its counts.

import type { JobResult } from "@mongo2yb/common/api";
import type { JobLog } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Assessment, LoadSupervisor, OpenLoad } from "@mongo2yb/loader";
import type { OutputFile } from "../invocation/output-file.ts";
import { Reporter } from "./reporter.ts";

export interface Review extends Assessment {
  cutoverAt: string | null;
}

export async function reviewOf(open: OpenLoad, { plan }: JobLog): Promise<Review> {
  const assessment = await open.assess({ plan });
  return { ...assessment, cutoverAt: (await open.target.state.readLoad(open.load)).cutover?.at ?? null };
}

/** What `migrate` and `load` end with. A follower never completes, so its counts are not checked. */
export async function finalResult(
  supervisor: LoadSupervisor,
  { log, transport, follow }: { log: JobLog; transport: Transport; follow: boolean },
  alreadyComplete: boolean,
  todoFile: OutputFile,
  context: RunContext,
): Promise<JobResult> {
  const { open } = supervisor;
  const check = follow ? undefined : await supervisor.complete(alreadyComplete, context);
  const review = await reviewOf(open, log);
  // A follower comes here once it was told to stop.
  await todoFile(() => review.todo(follow ? { ...context, signal: new AbortController().signal } : context));
  const result = withReview(await new Reporter(log, transport, open.progress()).report(), review);
  for (const collection of result.collections)
    collection.written = check?.written.get(collection.namespace) ?? collection.written;
  return withProblems({ ...result, alreadyComplete }, check?.problems ?? (await open.findLostTables()));
}

export function withReview(
  result: JobResult,
  { caveats, skippedIndexes, references, indexExpressions, cutoverAt }: Review,
): JobResult {
  const collections = result.collections.map((collection) => ({
    ...collection,
    skippedIndexes: skippedIndexes.get(collection.namespace) ?? [],
  }));
  return { ...result, collections, caveats, references, indexExpressions, cutoverAt };
}

/** A job whose tables lack what it loaded is not complete, whatever its checkpoints say. */
export function withProblems(result: JobResult, problems: string[]): JobResult {
  if (problems.length === 0) return result;
  const phase = result.phase === "complete" ? "loading" : result.phase;
  return { ...result, ok: false, alreadyComplete: false, phase, problems };
}
