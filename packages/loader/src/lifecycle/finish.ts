import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { DDL_LEASE, withLease } from "../books/lease.ts";
import { type Epoch, type LoadedCollection, readCollections, saveCollections } from "../books/loads.ts";
import { finishingSteps } from "../schema/index.ts";
import { isAlreadyThere, RowRefused, sqlStateOf, TargetFailure } from "../target/faults.ts";
import { quoteName, quoteTable } from "../target/sql.ts";

type Finished = NonNullable<LoadedCollection["finished"]>;

/** Adds foreign keys, indexes and statistics to the tables that lack them. They would only have slowed the load. */
export async function finishLoad(books: Books, load: Epoch, settings: Settings, context: RunContext): Promise<void> {
  if ((await readCollections(books, load)).every(({ finished }) => finished)) return;
  await withLease(books, DDL_LEASE, context, async (scope) => {
    for (const collection of await readCollections(books, load)) {
      if (collection.finished || !collection.oids) continue;
      collection.finished = await finishCollection(
        books,
        collection,
        settings.forCollection(collection.plan.name).get("mapping.indexes"),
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
  for (const { kind, name, sql } of steps) {
    if (kind === "index" && !withIndexes) continue;
    if (kind === "index") context.log("info", `Building the index ${name}`);
    try {
      await target.runLong(sql, context).catch((error: unknown) => {
        if (!isAlreadyThere(error)) throw error;
      });
      if (kind === "index") finished.indexes.push(name);
    } catch (error) {
      // The rows are all there; an index that they do not fit is no reason to fail.
      if (error instanceof RowRefused) finished.skipped.push({ index: name, reason: error.message });
      else if (error instanceof TargetFailure && sqlStateOf(error) === "0A000")
        finished.skipped.push({ index: name, reason: error.reason });
      else throw error;
    }
  }
  // Statistics on whole documents take long to gather and help no query; those on an index's expression do.
  const keyOnly = layout.mode === "JSONB" && finished.indexes.length === 0;
  for (const table of layout.tables) {
    await target.runLong(
      `ANALYZE ${quoteTable(table)}${keyOnly ? ` (${table.keyColumns.map(quoteName).join(", ")})` : ""}`,
      context,
    );
  }
  return finished;
}
