// Holding the load's counts against what the tables really have.

import { followsChanges, type JobLog } from "@mongo2yb/common/job";
import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { LoadTarget } from "../load-target.ts";
import type { Load, LoadedCollection } from "../state/load.ts";
import { type CollectionLoadProgress, LoadProgress } from "./progress.ts";

const COUNTS_AT_ONCE = 2;

export interface CountCheck {
  /** Documents in the target by namespace: as counted, or as the checkpoints have it where counting is turned off. */
  written: Map<string, number>;
  problems: string[];
}

export async function checkCounts(
  target: LoadTarget,
  load: Load,
  settings: Settings,
  log: JobLog,
  context: RunContext,
): Promise<CountCheck> {
  // After a cutover the application adds and deletes rows as it likes.
  const checked = (load.cutover ? [] : await target.state.readCollections(load)).filter(({ plan }) => {
    const own = settings.forCollection(plan.name);
    return own.get("table.validate") && own.get("migration.validation.enabled");
  });
  const progress = new LoadProgress(target, load);
  const before = await progress.read();
  const counted = new Map(
    await mapLimited(
      context,
      checked,
      COUNTS_AT_ONCE,
      async (collection, scope) =>
        [collection.plan.topic, await target.countDocuments(load, collection, scope)] as const,
    ),
  );
  const after = await progress.read();
  const read = log.readInAllRuns();
  const readOnce =
    log.run.kind === "snapshot" && !followsChanges({ log }) && !load.cutover && log.plan.sourceKind !== "events";
  const check: CountCheck = { written: new Map(), problems: [] };
  for (const { namespace, topic } of log.plan.collections) {
    const [first, last] = [before.get(topic), after.get(topic)];
    if (!first || !last) continue;
    const rows = counted.get(topic) ?? last.written;
    check.written.set(namespace, rows);
    const problem = readOnce ? snapshotProblem(read[namespace] ?? 0, rows, last) : lossProblem(rows, first, last);
    if (problem) check.problems.push(`${namespace}: ${problem}`);
  }
  return check;
}

/** After a single read, each document is exactly one row, one dead letter, or dropped. */
function snapshotProblem(read: number, rows: number, loaded: CollectionLoadProgress): string | undefined {
  const { tables, written, deadDocuments, tally } = loaded;
  if (read === rows + deadDocuments + tally.dropped) return undefined;
  const cause =
    rows === written && read > written
      ? "Some documents share a key (through a pipeline, a table whose key is not _id, or the same _id on two shards or twice in a file), so one row stands for several; `mongo2yb verify` shows those that differ."
      : "Rows were added or removed by something else, or the source changed during the copy; `mongo2yb verify` shows which.";
  return (
    `the counts differ. ${read} documents were read, but ${tables[0]} has ${rows} rows, with ` +
    `${deadDocuments} dead letters and ${tally.dropped} dropped. ${cause}`
  );
}

/** Later runs and changes bring some documents again, so only a table that has lost rows can be told from the counts. */
function lossProblem(rows: number, before: CollectionLoadProgress, after: CollectionLoadProgress): string | undefined {
  // A follower elsewhere may have deleted this many rows, and added as many, while they were counted.
  const meanwhile = after.tally.changes - before.tally.changes;
  if (rows >= Math.min(before.written, after.written) - meanwhile) return undefined;
  return `${after.written} rows were loaded, but ${after.tables[0]} has only ${rows}. \`mongo2yb verify\` shows what a repair would do.`;
}

/** Rows that someone else removed or added were never counted. A count that a loader has overtaken is of no use. */
export async function correctCount(
  target: LoadTarget,
  load: Load,
  collection: LoadedCollection,
  context: RunContext,
): Promise<void> {
  const seen = (await target.state.readCheckpoints(load)).filter(({ topic }) => topic === collection.plan.topic);
  const rows = await target.countDocuments(load, collection, context);
  const uncounted = seen.reduce((rest, { written }) => rest - written, rows);
  if (uncounted !== 0) await target.state.correctWritten(load, seen, uncounted, context);
}

/** The tables that are gone, another job's, or empty though rows were loaded. It counts nothing, so it is quick. */
export async function findLostTables(target: LoadTarget, load: Load): Promise<string[]> {
  const collections = (await target.state.readCollections(load)).filter((each) => target.isPrepared(load, each));
  const dropped = await target.findDropped(collections);
  const writtenTo = async (): Promise<Set<string>> => {
    const sums = new Map<string, number>();
    for (const { topic, written } of await target.state.readCheckpoints(load))
      sums.set(topic, (sums.get(topic) ?? 0) + written);
    return new Set([...sums].filter(([, rows]) => rows > 0).map(([topic]) => topic));
  };
  const filled = await writtenTo();
  const problems: string[] = [];
  for (const collection of collections) {
    const { plan, takenBy } = collection;
    const say = (what: string): number => problems.push(`${plan.namespace}: ${target.tablesOf(collection)[0]} ${what}`);
    if (takenBy !== undefined) say(`was taken over by the job "${takenBy}".`);
    else if (dropped.includes(collection)) say("was dropped. `mongo2yb migrate --restart` copies afresh.");
    // Asked twice, as a follower may just have deleted the last row.
    else if (filled.has(plan.topic) && !(await target.hasRows(collection)) && (await writtenTo()).has(plan.topic))
      say("is empty, though rows were loaded into it. `mongo2yb verify` shows what a repair would do.");
  }
  return problems;
}
