// MongoDB indexes each element of an array, and calls such an index multikey. A unique index in SQL sees one value.

import { quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Inspection } from "../../../state/inspection.ts";
import type { Epoch } from "../../../state/load.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { readCollections, type SqlCollection, saveCollections } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { anyOf, inExtra, type Place, placeOrExtra } from "../expressions/places.ts";
import { indexedOf, translateIndexes } from "../indexes/translate.ts";
import { rowsOfKeys } from "./written-rows.ts";

/** The names of the unique indexes whose keys meet an array in some row, or in a row of these documents. */
export async function findMultikey(
  { pool }: StateSchema,
  collection: SqlCollection,
  inspection: Inspection | undefined,
  context: RunContext,
  keys?: string[],
): Promise<string[]> {
  const { layout } = collection;
  const [root] = layout.tables;
  const checks = translateIndexes(indexedOf(collection, inspection), pool.engine).flatMap(
    ({ source, index, whyNotUnique }) => {
      if (!source.unique || !index || whyNotUnique) return [];
      const values = source.keys
        .map(({ path }) => path.split("."))
        .flatMap((names) =>
          names.flatMap((_, length) => jsonAt(placeOrExtra(layout, names.slice(0, length + 1))) ?? []),
        );
      const conditions = values.map((json) => `jsonb_typeof(${json}) = 'array'`);
      return conditions.length > 0 ? [{ name: source.name, condition: anyOf(conditions) }] : [];
    },
  );
  if (checks.length === 0) return [];
  const rows = keys ? rowsOfKeys(layout, root, keys) : quoteTable(root);
  const text = `SELECT ARRAY[${checks.map(({ condition }) => `bool_or(${condition})`).join(", ")}] AS found FROM ${rows}`;
  const [row] = await pool.runLong<{ found: (boolean | null)[] }>(text, context);
  return checks.filter((_, place) => row?.found[place]).map(({ name }) => name);
}

/** Where an array at that place would be. One that no column can hold is in `_extra`. */
function jsonAt(place: Place | undefined): string | undefined {
  if (place?.kind === "json") return place.sql;
  if (place?.kind === "column") return place.misfit;
  return place?.kind === "group" ? inExtra(place.table, place.path) : undefined;
}

/** Adds what rows that were written after the load was finished show. */
export async function noteMultikey(
  state: StateSchema,
  load: Epoch,
  collection: SqlCollection,
  context: RunContext,
  keys?: string[],
): Promise<void> {
  const found = await findMultikey(state, collection, await readInspection(state, load), context, keys);
  if (found.length === 0) return;
  await withDdlLease(state, context, async () => {
    const stored = (await readCollections(state, load)).filter(({ plan }) => plan.topic === collection.plan.topic);
    const noted = stored.map((each) => ({ ...each, multikey: [...new Set([...(each.multikey ?? []), ...found])] }));
    await saveCollections(state, state.sql, load, noted);
  });
}
