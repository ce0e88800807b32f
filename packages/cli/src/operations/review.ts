// What a job's result says beyond its counts.
import type { JobLog } from "@mongo2yb/common/job";
import type { Settings } from "@mongo2yb/common/settings";
import {
  type Assessment,
  assessLoad,
  type Books,
  displayName,
  hasRows,
  inspectionOfPlan,
  isEmptying,
  type Load,
  quoteTable,
  readCheckpoints,
  readCollections,
  readLoad,
  readOids,
} from "@mongo2yb/loader";
import type { JobResult } from "../library/types.ts";

export interface Review extends Assessment {
  cutoverAt: string | null;
}

export async function reviewOf(books: Books, load: Load, settings: Settings, log: JobLog): Promise<Review> {
  const assessment = await assessLoad(books, load, settings, { fallback: inspectionOfPlan(log.plan) });
  return { ...assessment, cutoverAt: (await readLoad(books, load)).cutover?.at ?? null };
}

export function withReview(result: JobResult, { caveats, skippedIndexes, cutoverAt }: Review): JobResult {
  const collections = result.collections.map((collection) => ({
    ...collection,
    skippedIndexes: skippedIndexes.get(collection.namespace) ?? [],
  }));
  return { ...result, collections, caveats, cutoverAt };
}

/** A job whose tables lack what it loaded is not complete, whatever its checkpoints say. */
export function withProblems(result: JobResult, problems: string[]): JobResult {
  if (problems.length === 0) return result;
  const phase = result.phase === "complete" ? "loading" : result.phase;
  return { ...result, ok: false, alreadyComplete: false, phase, problems };
}

/** The tables that are gone, another job's, or empty though rows were loaded. It counts nothing, so it is quick. */
export async function lostTables(books: Books, load: Load): Promise<string[]> {
  const collections = isEmptying(load) ? [] : (await readCollections(books, load)).filter(({ oids }) => oids);
  const present = await readOids(
    books.sql,
    collections.map(({ layout }) => layout.tables[0]),
  );
  const writtenTo = async (): Promise<Set<string>> => {
    const checkpoints = await readCheckpoints(books, load);
    const sums = new Map<string, number>();
    for (const { topic, written } of checkpoints) sums.set(topic, (sums.get(topic) ?? 0) + written);
    return new Set([...sums].filter(([, rows]) => rows > 0).map(([topic]) => topic));
  };
  const filled = await writtenTo();
  const problems: string[] = [];
  for (const { plan, layout, takenBy } of collections) {
    const [root] = layout.tables;
    const say = (what: string): number => problems.push(`${plan.namespace}: ${displayName(root)} ${what}`);
    if (takenBy !== undefined) say(`was taken over by the job "${takenBy}".`);
    else if (!present.has(quoteTable(root))) say("was dropped. `mongo2yb migrate --restart` copies afresh.");
    // Asked twice, as a follower may just have deleted the last row.
    else if (filled.has(plan.topic) && !(await hasRows(books.sql, root)) && (await writtenTo()).has(plan.topic))
      say("is empty, though rows were loaded into it. `mongo2yb verify` shows what a repair would do.");
  }
  return problems;
}
