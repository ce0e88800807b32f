import { displayName, quoteTable } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import { reloadAdvice, UNDO_ALTERATION } from "../../../lifecycle/request.ts";
import type { Load } from "../../../state/load.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { readOids } from "../schema/oids.ts";

export function refuseDroppedTables(
  { layout, oids, takenBy }: SqlCollection,
  present: Map<string, number>,
  advice: string,
): void {
  if (takenBy !== undefined) {
    throw new Refusal(
      `The table ${displayName(layout.tables[0])} was taken over by the job "${takenBy}" since this job loaded it.`,
      `Give --job ${takenBy} to work on that table. To load this job again, set another table.target.schema.`,
    );
  }
  const gone = oids && layout.tables.find((table, index) => present.get(quoteTable(table)) !== oids[index]);
  if (gone)
    throw new Refusal(`The table ${displayName(gone)} was dropped or replaced since this job loaded it.`, advice);
}

/** For commands that read or write the load's tables. */
export async function refuseLostTables({ sql }: StateSchema, load: Load, collections: SqlCollection[]): Promise<void> {
  const oids = await readOids(
    sql,
    collections.flatMap(({ layout }) => layout.tables),
  );
  // One that was replaced, as by a restore from a dump, can still be compared and mended.
  for (const collection of collections) {
    if (collection.takenBy !== undefined || collection.layout.tables.some((table) => !oids.has(quoteTable(table))))
      refuseDroppedTables(
        collection,
        oids,
        load.cutover?.fallback === "recording" ? UNDO_ALTERATION : reloadAdvice(load.transport),
      );
  }
}

export function refuseUnkeyed({ keyedById, tables: [root] }: CollectionLayout): void {
  if (keyedById) return;
  throw new Refusal(
    `Changes cannot be followed into ${displayName(root)}: a delete carries only _id, and its key is (${root.keyColumns.join(", ")}).`,
    "Key the table by the column that holds _id, or use mongo.incremental.field instead of --follow.",
  );
}
