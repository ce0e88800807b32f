import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import { countOwnRows, finishLoad, readCheckpoints, readCollections, retryOrphans } from "@mongo2yb/loader";
import type { CollectionResult, JobResult } from "../../library/types.ts";
import { type CollectionState, LoadView } from "../../wiring/load-view.ts";
import { Reporter } from "../../wiring/reporter.ts";
import { lostTables, reviewOf, withProblems, withReview } from "../review.ts";
import type { Supervised } from "./loading.ts";

const COUNTS_AT_ONCE = 2;

export function reporterOf({ books, transport, log, design }: Supervised): Reporter {
  return new Reporter(log, transport, new LoadView(books, design.load));
}

/** What a follower ends with. */
export async function reportFollowed(supervised: Supervised): Promise<JobResult> {
  const { books, log, design } = supervised;
  const result = withReview(
    await reporterOf(supervised).report(),
    await reviewOf(books, design.load, design.settings, log),
  );
  return withProblems(result, await lostTables(books, design.load));
}

/** Builds the indexes, and checks what was read against a real count of each table. */
export async function closeLoad(
  supervised: Supervised,
  alreadyComplete: boolean,
  context: RunContext,
): Promise<JobResult> {
  const { books, transport, log, design } = supervised;
  const { load, settings } = design;
  // A process may have been killed between loading the last record and this.
  if (alreadyComplete) await retryOrphans(books, load, settings, context);
  // After a cutover the application adds and deletes rows as it likes.
  const checked = (load.cutover ? [] : await readCollections(books, load)).filter(({ plan }) => {
    const own = settings.forCollection(plan.name);
    return own.get("table.validate") && own.get("migration.validation.enabled");
  });
  const view = new LoadView(books, load);
  const statesBefore = await view.read();
  const counts = new Map(
    await mapLimited(context, checked, COUNTS_AT_ONCE, async (collection, scope) => {
      return [collection.plan.namespace, await countOwnRows(books, load, collection, scope)] as const;
    }),
  );
  const states = await view.read();
  await finishLoad(books, load, settings, "unfinished", context);
  // A loader that was killed, or stopped in a rebalance, has left Kafka's offsets behind the checkpoints.
  const positions = (await readCheckpoints(books, load)).map((at) => ({ ...at, offset: at.nextOffset }));
  await transport.commitOffsets(load.group, positions);

  const result = withReview(await reporterOf(supervised).report(), await reviewOf(books, load, settings, log));
  const onlySnapshot = log.run.kind === "snapshot" && !log.stream && !load.cutover;
  const problems: string[] = [];
  for (const [index, collection] of result.collections.entries()) {
    const topic = log.plan.collections[index]?.topic ?? "";
    const [before, state] = [statesBefore.get(topic), states.get(topic)];
    if (!before || !state) continue;
    collection.written = counts.get(collection.namespace) ?? state.written;
    const problem = onlySnapshot ? snapshotProblem(collection, state) : lossProblem(collection, before, state);
    if (problem) problems.push(problem);
  }
  return withProblems({ ...result, alreadyComplete }, problems.length > 0 ? problems : await lostTables(books, load));
}

function snapshotProblem(
  { namespace, table, read, written, dropped }: CollectionResult,
  state: CollectionState,
): string | undefined {
  if (read === (written ?? 0) + state.letteredDocuments + (dropped ?? 0)) return undefined;
  const cause =
    written === state.written && read > state.written
      ? "Some documents share a key (through a pipeline, a table whose key is not _id, or the same _id on two shards), so one row stands for several."
      : "Rows were added or removed by something else, or the source changed during the copy.";
  return (
    `${namespace}: the counts differ. ${read} documents were read, but ${table} has ${written} rows, with ` +
    `${state.letteredDocuments} dead letters and ${dropped} dropped. ${cause} \`mongo2yb verify\` shows which.`
  );
}

/** Later runs and changes bring some documents again, so only a table that has lost rows can be told from the counts. */
function lossProblem(
  { namespace, table, written }: CollectionResult,
  before: CollectionState,
  after: CollectionState,
): string | undefined {
  // A follower elsewhere may have deleted this many rows, and added as many, while they were counted.
  const meanwhile = (after.tally.changes ?? 0) - (before.tally.changes ?? 0);
  if ((written ?? 0) >= Math.min(before.written, after.written) - meanwhile) return undefined;
  return `${namespace}: ${after.written} rows were loaded, but ${table} has only ${written}. \`mongo2yb verify\` shows what a repair would do.`;
}
