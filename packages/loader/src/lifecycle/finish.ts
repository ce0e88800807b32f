import type { IndexProfile } from "@mongo2yb/common/job";
import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { DDL_LEASE, withLease } from "../books/lease.ts";
import { type Epoch, type LoadedCollection, readCollections, saveCollections } from "../books/loads.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { finishingSteps } from "../schema/index.ts";
import { isAlreadyThere, RowRefused, TargetFailure } from "../target/faults.ts";
import { quoteName, quoteTable } from "../target/sql.ts";
import type { Target } from "../target/target.ts";

type Finished = NonNullable<LoadedCollection["finished"]>;

/**
 * Adds foreign keys, indexes and statistics to the tables that lack them. They would only have slowed the load.
 * `indexesNow`, by namespace, stands in for the indexes that the collections had when they were planned.
 */
export async function finishLoad(
  books: Books,
  load: Epoch,
  settings: Settings,
  context: RunContext,
  indexesNow?: Map<string, IndexProfile[]>,
): Promise<void> {
  if (!indexesNow && (await readCollections(books, load)).every(({ finished }) => finished)) return;
  await withLease(books, DDL_LEASE, context, async (scope) => {
    for (const collection of await readCollections(books, load)) {
      const { plan, finished, oids } = collection;
      const indexes = indexesNow?.get(plan.namespace);
      if (!oids || (finished && !indexes)) continue;
      const present = indexes
        ? { ...collection, plan: { ...plan, profile: { ...plan.profile, indexes } } }
        : collection;
      collection.finished = await finishCollection(
        books,
        present,
        settings.forCollection(plan.name).get("mapping.indexes"),
        scope,
      );
      await saveCollections(books, books.sql, load, [collection]);
    }
  });
}

async function finishCollection(
  books: Books,
  { layout, plan }: LoadedCollection,
  withIndexes: boolean,
  context: RunContext,
): Promise<Finished> {
  const { target } = books;
  const { steps, skipped } = finishingSteps(layout, plan, target.engine);
  const finished: Finished = { indexes: [], skipped: withIndexes ? skipped : [] };
  for (const { kind, name, sql, withoutUnique } of steps) {
    if (kind === "index" && !withIndexes) continue;
    if (kind === "index") context.log("info", `Building the index ${name}`);
    const reason = await tryStep(target, sql, context);
    // A pipeline, or values that the profile never saw, can make rows equal that MongoDB held apart.
    const builtPlain =
      reason !== undefined && withoutUnique !== undefined && !(await tryStep(target, withoutUnique, context));
    if (reason) finished.skipped.push({ index: name, reason: builtPlain ? `built without UNIQUE: ${reason}` : reason });
    if (kind === "index" && (!reason || builtPlain)) finished.indexes.push(name);
  }
  // Statistics on whole documents take long to gather and help no query; those on an index's expression do.
  if (layout.mode === "JSONB" && finished.indexes.length === 0) await analyzeKey(target, layout.tables[0], context);
  else for (const table of layout.tables) await target.runLong(`ANALYZE ${quoteTable(table)}`, context);
  return finished;
}

/** A tenth of the usual sample tells all there is to know of a unique key. YugabyteDB may scan the table for it. */
async function analyzeKey(target: Target, table: TableLayout, context: RunContext): Promise<void> {
  const analyze = `ANALYZE ${quoteTable(table)} (${table.keyColumns.map(quoteName).join(", ")})`;
  if (target.engine.kind === "yugabytedb") await target.runLong(analyze, context);
  else {
    await retrying(context, () =>
      target.tryTransaction(async (session) => {
        await session.query("SET LOCAL default_statistics_target = 10");
        await session.query(analyze);
      }),
    );
  }
}

/** Returns why the database would not do it. The rows are all there, so that is no reason to fail. */
async function tryStep(target: Target, sql: string, context: RunContext): Promise<string | undefined> {
  try {
    await target.runLong(sql, context);
  } catch (error) {
    if (error instanceof RowRefused) return error.message;
    if (error instanceof TargetFailure && error.sqlState === "0A000") return error.reason;
    if (!isAlreadyThere(error)) throw error;
  }
  return undefined;
}
