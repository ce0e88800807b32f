// Making room for a load: what a replay, a restart or yugabyte.truncateTargetTable takes away.

import { displayName, quoteName, quoteTable, type Sql } from "@mongo2yb/common/postgres";
import { Refusal, type RunContext, reached } from "@mongo2yb/common/runtime";
import type { ConfirmLease } from "../../../state/lease.ts";
import {
  deleteEpochsBefore,
  type Owner,
  type SqlCollection,
  type SqlLoad,
  saveLoad,
  type TableToEmpty,
} from "../bookkeeping/loads.ts";
import { forgetOwners, isOwnRow } from "../bookkeeping/row-owners.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { readOids } from "../schema/oids.ts";
import { withRowSecurity } from "../schema/row-security.ts";

export interface Emptying {
  toEmpty: TableToEmpty[];
  toClear: CollectionLayout[];
}

/** A collection, with those of its tables that are still the ones that it filled. */
export interface Filled {
  collection: SqlCollection;
  tables: (TableLayout & { oid: number })[];
}

export function stillThere(collection: SqlCollection, present: Map<string, number>): Filled {
  const { layout, oids, takenBy } = collection;
  const tables = layout.tables.flatMap((table, index) => {
    const oid = present.get(quoteTable(table));
    // Without oids, a kill came between creating our tables and noting that; nothing was written to the user's.
    const isSame = oids ? oid === oids[index] : table.createdByUs || collection.hasPreexistingRows;
    return oid !== undefined && isSame && takenBy === undefined ? [{ ...table, oid }] : [];
  });
  return { collection, tables };
}

/** What an earlier try left undone, and all that these collections wrote. */
export function emptyingOf(stored: SqlLoad | undefined, filled: Filled[], layouts: CollectionLayout[]): Emptying {
  const emptying = { toEmpty: [...(stored?.toEmpty ?? [])], toClear: [...(stored?.toClear ?? [])] };
  for (const { collection, tables } of filled) {
    const { layout, hasPreexistingRows } = collection;
    if (!hasPreexistingRows) {
      const drops = mustDrop(layout, layouts);
      for (const { schema, name, oid, createdByUs } of tables) {
        emptying.toEmpty.push({ schema, name, oid, drop: drops && createdByUs });
      }
    } else if (tables[0]?.name === layout.tables[0].name) emptying.toClear.push(layout);
  }
  return emptying;
}

/** Emptying keeps a table's grants and the views on it, so ours are dropped only to make way for other columns. */
export function mustDrop(old: CollectionLayout, layouts: CollectionLayout[]): boolean {
  const names = new Set(old.tables.map(quoteTable));
  const shape = ({ tables }: CollectionLayout): string =>
    JSON.stringify(tables.map((t) => [quoteTable(t), t.keyColumns, t.columns.map(({ name, type }) => [name, type])]));
  const successor = layouts.find(({ tables }) => tables.some((candidate) => names.has(quoteTable(candidate))));
  return successor !== undefined && shape(successor) !== shape(old);
}

/**
 * Once the new epoch is committed there is no way back, so what would stop a DROP, TRUNCATE or DELETE is found first.
 * That also keeps a delete from cascading into a table that is not the load's.
 */
export async function refuseBlockedEmptying(sql: Sql, { toEmpty, toClear }: Emptying, sharers: Owner[]): Promise<void> {
  const shared = toClear.flatMap(({ tables }) => tables);
  const sharedOids = await readOids(sql, shared);
  const cleared = shared.map((table) => ({ ...table, oid: sharedOids.get(quoteTable(table)) ?? 0, drop: false }));
  const tables = [...toEmpty, ...cleared];
  if (tables.length === 0) return;
  const oidsOf = (some: TableToEmpty[]): number[] => some.map(({ oid }) => oid);
  // The child tables of a load that shares the table point only to that load's rows.
  const { rows } = await sql.query<{ oid: number; blocker: string }>(
    `SELECT confrelid AS oid, format('the foreign key %I of %s', conname, conrelid::regclass) AS blocker
     FROM pg_constraint WHERE contype = 'f' AND conrelid <> ALL ($1::oid[])
       AND (confrelid = ANY ($1::oid[])
         OR confrelid = ANY ($3::oid[]) AND conrelid <> ALL ($3::oid[] || $4::oid[]))
       AND NOT EXISTS (SELECT FROM pg_inherits WHERE inhrelid = conrelid)
     UNION
     SELECT refobjid, format('the view %s', ev_class::regclass) FROM pg_depend JOIN pg_rewrite r ON r.oid = objid
     WHERE classid = 'pg_rewrite'::regclass AND refobjid = ANY ($2::oid[]) AND ev_class <> refobjid ORDER BY 2`,
    [
      oidsOf(toEmpty),
      oidsOf(toEmpty.filter(({ drop }) => drop)),
      oidsOf(cleared),
      sharers.flatMap(({ collection }) => collection.oids ?? []),
    ],
  );
  const table = tables.find(({ oid }) => oid === rows[0]?.oid);
  if (!table) return;
  const blockers = rows.filter(({ oid }) => oid === table.oid).map(({ blocker }) => blocker);
  throw new Refusal(
    `The table ${displayName(table)} has to be ${table.drop ? "dropped for its new columns" : "emptied"}, but is needed by ${blockers.join(" and ")}.`,
    "Nothing was changed. Drop that first, or load into another table.target.schema.",
  );
}

export function isEmptying({ toEmpty, toClear }: SqlLoad): boolean {
  return toEmpty.length > 0 || toClear !== undefined;
}

/** Outside any transaction, since YugabyteDB's TRUNCATE would not roll back with it. */
export async function emptyTables(
  state: StateSchema,
  load: SqlLoad,
  confirm: ConfirmLease,
  context: RunContext,
): Promise<void> {
  if (!isEmptying(load)) return;
  const oids = await readOids(state.sql, load.toEmpty);
  const present = load.toEmpty.filter((table) => oids.get(quoteTable(table)) === table.oid);
  const dropped = new Set(present.filter(({ drop }) => drop).map(quoteTable));
  const emptied = new Set(present.map(quoteTable).filter((name) => !dropped.has(name)));
  const guarded = (await withRowSecurity(state.sql, present)).some((name) => emptied.has(name));
  if (guarded) {
    // TRUNCATE would also take the rows that a policy hides, which are not ours. Children go first.
    await confirm();
    for (const name of [...emptied].toReversed()) await state.pool.runLong(`DELETE FROM ${name}`, context);
    emptied.clear();
  }
  // All in one statement, which lets foreign keys among them be.
  for (const [verb, names] of [
    ["DROP TABLE IF EXISTS", dropped],
    ["TRUNCATE", emptied],
  ] as const) {
    await confirm();
    if (names.size > 0) await state.pool.runLong(`${verb} ${[...names].join(", ")}`, context, { kind: "ddl" });
  }
  await confirm();
  await deleteOwnRows(state, load, context);
  reached("tablesEmptied");
  await deleteEpochsBefore(state, load);
  load.toEmpty = [];
  delete load.toClear;
  await saveLoad(state, state.sql, load);
}

/** In one statement too, for the same reason. */
async function deleteOwnRows(state: StateSchema, load: SqlLoad, context: RunContext): Promise<void> {
  const layouts = load.toClear ?? [];
  const present = await readOids(
    state.sql,
    layouts.flatMap(({ tables }) => tables),
  );
  const deletes = layouts.flatMap((layout) => {
    const [root, ...children] = layout.tables;
    if (!present.has(quoteTable(root))) return [];
    const own = `FROM ${quoteTable(root)} t WHERE ${isOwnRow(state, load, { layout, hasPreexistingRows: true })}`;
    const ofChild = (child: TableLayout): string =>
      `DELETE FROM ${quoteTable(child)} WHERE ${quoteName(child.keyColumns[0] as string)} IN (SELECT t.${quoteName(layout.idColumn as string)} ${own})`;
    return [...children.filter((child) => present.has(quoteTable(child))).map(ofChild), `DELETE ${own}`];
  });
  if (deletes.length === 0) return;
  await state.pool.runLong(
    `WITH ${deletes.map((text, index) => `d${index} AS (${text})`).join(", ")} SELECT 1`,
    context,
  );
  await forgetOwners(
    state,
    layouts.map(({ tables }) => tables[0]),
    load,
  );
}
