import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { type Inspection, readInspection } from "../books/inspections.ts";
import { DDL_LEASE, withLease } from "../books/lease.ts";
import { type Epoch, type Finished, type LoadedCollection, readCollections, saveCollections } from "../books/loads.ts";
import { INDEXES_OFF, indexedOf, indexNotes, skippedOf } from "../caveats/indexes.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { finishingSteps } from "../schema/index.ts";
import { readIndexes } from "../schema/read-indexes.ts";
import { moveSequence, readFedColumns } from "../schema/sequences.ts";
import { displayName, quoteName, quoteTable } from "../target/sql.ts";
import type { Target } from "../target/target.ts";
import { buildIndex, tryStatement } from "./indexes.ts";

/**
 * Adds foreign keys, indexes and statistics, which would only have slowed the load, and moves sequences on. Tables
 * that were finished before are left as they are, unless it is asked to look at `all`.
 */
export async function finishLoad(
  books: Books,
  load: Epoch,
  settings: Settings,
  which: "unfinished" | "all",
  context: RunContext,
): Promise<void> {
  const isDue = ({ oids, finished }: LoadedCollection): boolean => oids !== undefined && (which === "all" || !finished);
  const collections = await readCollections(books, load);
  await moveSequences(books, collections, context);
  if (!collections.some(isDue)) return;
  await withLease(books, DDL_LEASE, context, async (scope) => {
    const inspection = await readInspection(books, load);
    for (const collection of (await readCollections(books, load)).filter(isDue)) {
      const withIndexes = settings.forCollection(collection.plan.name).get("mapping.indexes");
      collection.finished = await finishCollection(books, collection, inspection, withIndexes, scope);
      await saveCollections(books, books.sql, load, [collection]);
    }
  });
}

/** So that the application's first insert does not repeat a copied id. One that cannot be moved is a caveat. */
export async function moveSequences(books: Books, collections: LoadedCollection[], context: RunContext): Promise<void> {
  for (const fed of await readFedColumns(
    books.sql,
    collections.flatMap(({ layout }) => layout.tables),
  )) {
    if (fed.mayRead && fed.mayMove) await tryStatement(books.target, moveSequence(fed), context);
  }
}

async function finishCollection(
  books: Books,
  collection: LoadedCollection,
  inspection: Inspection | undefined,
  withIndexes: boolean,
  context: RunContext,
): Promise<Finished> {
  const { target } = books;
  const { layout } = collection;
  const indexed = indexedOf(collection, inspection);
  const indexes: string[] = [];
  const failures: Record<string, string> = {};
  for (const step of finishingSteps(indexed, target.engine)) {
    if (step.kind === "index" && !withIndexes) {
      // The setting is not remembered, and later commands should give the same reason.
      failures[step.name] = INDEXES_OFF;
      continue;
    }
    const { built, failure } =
      step.kind === "index"
        ? await buildIndex(books, step, context)
        : { built: undefined, failure: await tryStatement(target, step.sql, context) };
    if (built !== undefined) indexes.push(built);
    if (failure !== undefined) failures[step.name] = failure;
  }
  // Statistics on whole documents take long to gather and help no query; those on an index's expression do.
  const onlyKey = layout.mode === "JSONB" && indexes.length === 0;
  for (const table of layout.tables) await analyze(target, table, onlyKey, context);

  const state = {
    present: await readIndexes(books.sql, layout.tables),
    failures,
    misfits: [],
    unforeseen: [],
    withIndexes,
  };
  const skipped = skippedOf(indexNotes(indexed, state, target.engine));
  return { indexes, skipped, failures };
}

/** One try. Statistics only help the planner, and on YugabyteDB a large table's can fail every time. */
async function analyze(target: Target, table: TableLayout, onlyKey: boolean, context: RunContext): Promise<void> {
  const columns = onlyKey ? ` (${table.keyColumns.map(quoteName).join(", ")})` : "";
  // A tenth of the usual sample tells all there is to know of a unique key, and YugabyteDB holds whole rows for it.
  const settings: Record<string, string> =
    onlyKey || target.engine.kind === "yugabytedb" ? { default_statistics_target: "10" } : {};
  try {
    await target.runLong(`ANALYZE ${quoteTable(table)}${columns}`, { ...context, retryMs: 0 }, settings);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    context.log(
      "warn",
      `${displayName(table)} has all its rows, but no statistics; run ANALYZE on it. ${error.message.split("\n")[0]}`,
    );
  }
}
