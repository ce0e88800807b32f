import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import { countRows, finishLoad, groupLetters, readCheckpoints, readCollections, retryLetters } from "@mongo2yb/loader";
import type { CollectionResult, JobResult } from "../../library/types.ts";
import { type CollectionState, LoadView } from "../../wiring/load-view.ts";
import { Reporter } from "../../wiring/reporter.ts";
import type { Supervised } from "./loading.ts";

const COUNTS_AT_ONCE = 2;
const FOREIGN_KEY_VIOLATION = "(SQLSTATE 23503)";

export function reporterOf({ books, transport, log, design }: Supervised): Reporter {
  return new Reporter(log, transport, new LoadView(books, design.load));
}

/** Builds the indexes, and checks what was read against a real count of each table. */
export async function closeLoad(supervised: Supervised, context: RunContext): Promise<JobResult> {
  const { books, transport, log, design } = supervised;
  const { load, settings } = design;
  const collections = await readCollections(books, load);
  await retryOrphans(supervised, context);
  const checked = collections.filter(({ plan, foreignRows }) => {
    const own = settings.forCollection(plan.name);
    return !foreignRows && own.get("table.validate") && own.get("migration.validation.enabled");
  });
  const counts = new Map(
    await mapLimited(context, checked, COUNTS_AT_ONCE, async ({ plan, layout }, scope) => {
      return [plan.namespace, await countRows(books.target, layout.tables[0], plan.estimatedDocuments, scope)] as const;
    }),
  );
  await finishLoad(books, load, settings, context);
  // A loader that was killed, or stopped in a rebalance, has left Kafka's offsets behind the checkpoints.
  const positions = (await readCheckpoints(books, load)).map((at) => ({ ...at, offset: at.nextOffset }));
  await transport.commitOffsets(load.group, positions);
  const states = await new LoadView(books, load).read();
  const result = await reporterOf(supervised).report();
  const onlySnapshot = log.run.kind === "snapshot" && !log.stream;
  for (const [index, collection] of result.collections.entries()) {
    const state = states.get(log.plan.collections[index]?.topic ?? "");
    if (!state) continue;
    collection.written = counts.get(collection.namespace) ?? state.written;
    const problem = onlySnapshot
      ? snapshotProblem(collection, state)
      : log.stream
        ? undefined
        : lossProblem(collection, state);
    if (problem) result.problems.push(problem);
  }
  return { ...result, ok: result.ok && result.problems.length === 0 };
}

/** Tables load side by side, so a foreign key of the user's may have refused a row whose parent has come since. */
async function retryOrphans({ books, design: { load, settings } }: Supervised, context: RunContext): Promise<void> {
  for (let before = Number.POSITIVE_INFINITY; ; ) {
    const groups = (await groupLetters(books, load)).filter(({ reason }) => reason.endsWith(FOREIGN_KEY_VIOLATION));
    const orphans = groups.reduce((sum, { count }) => sum + count, 0);
    if (orphans === 0 || orphans >= before) return;
    before = orphans;
    await retryLetters(books, load, settings, undefined, context);
  }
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

/** Later runs read some documents again, so only a table that has lost rows can be told from the counts. */
function lossProblem({ namespace, table, written }: CollectionResult, state: CollectionState): string | undefined {
  if ((written ?? 0) >= state.written) return undefined;
  return `${namespace}: ${state.written} rows were loaded, but ${table} has only ${written}. \`mongo2yb verify --repair\` brings them back.`;
}
