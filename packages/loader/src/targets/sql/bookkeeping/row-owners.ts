// Which load wrote each row of a shared table. Child rows belong to whoever has their document's row.
import { createHash } from "node:crypto";
import { locationOf } from "@mongo2yb/common/job";
import { quoteName, quoteTable, quoteText, type Sql, type TableName } from "@mongo2yb/common/postgres";
import type { Epoch } from "../../../state/load.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { matching, type RowKeys, unnested } from "../rows/row-keys.ts";
import { deleteInSteps } from "../scanning/table-scan.ts";
import type { Owner, SqlCollection, SqlLoad } from "./loads.ts";
import type { StateSchema } from "./state-schema.ts";

const LONGEST_PLAIN_KEY = 200;

export interface RowOwner {
  loadId: string;
  /** Equal for loads that would write the same rows: see `ownerOf`. */
  origin: string;
}

function digest(value: unknown): string {
  return createHash("sha256").update(JSON.stringify(value)).digest("base64url").slice(0, 12);
}

function idOf(table: TableName): string {
  return quoteText(digest([table.schema, table.name]));
}

/** Jobs that copy the same collection with the same constants, as one run each night does, have the same origin. */
export function ownerOf(load: SqlLoad, { plan }: SqlCollection): RowOwner {
  const key = "table.constantColumns.values";
  const constants = load.mapping[`collection.${plan.name}.${key}`] ?? load.mapping[key];
  return { loadId: load.id, origin: digest([locationOf(load.source.uri), plan.namespace, constants]) };
}

export function isSameOrigin(a: Omit<Owner, "state">, b: Omit<Owner, "state">): boolean {
  return ownerOf(a.load, a.collection).origin === ownerOf(b.load, b.collection).origin;
}

/** The key of the row `t` as the database prints it, so that all loads agree whatever their ids' types. */
function keyOfRow({ keyColumns }: TableLayout): string {
  const text = `ARRAY[${keyColumns.map((name) => `t.${quoteName(name)}::text COLLATE "C"`).join(", ")}]::text`;
  const hashed = `encode(sha256(convert_to(${text}, 'UTF8')), 'hex')`;
  return `(CASE WHEN length(${text}) <= ${LONGEST_PLAIN_KEY} THEN ${text} ELSE ${hashed} END)`;
}

function entryOfRow(state: StateSchema, root: TableLayout): string {
  return `FROM ${state.table("row_owners")} o WHERE o.key = ${keyOfRow(root)} AND o.table_id = ${idOf(root)}`;
}

/** An SQL condition: the row `t` of the collection's root table is the load's. */
export function isOwnRow(
  state: StateSchema,
  load: Epoch,
  { layout, hasPreexistingRows }: Pick<SqlCollection, "layout" | "hasPreexistingRows">,
): string {
  // A scalar subquery, because for EXISTS the planner may read all the owners for each page of rows.
  return hasPreexistingRows
    ? `((SELECT o.load_id ${entryOfRow(state, layout.tables[0])}) = ${quoteText(load.id)} IS TRUE)`
    : "true";
}

/** The rows that these keys find, each with the position of its key and its owner, if it has one. */
export async function findOwners(
  state: StateSchema,
  sql: Sql,
  root: TableLayout,
  keys: RowKeys,
): Promise<{ position: number; owner: RowOwner | undefined }[]> {
  const { rows } = await sql.query<{ position: number; owner: [string, string] | null }>(
    `SELECT u.n::integer - 1 AS position, (SELECT ARRAY[o.load_id, o.origin] ${entryOfRow(state, root)}) AS owner
     FROM ${unnested(keys.columns)} JOIN ${quoteTable(root)} t ON ${matching(keys, state.pool.engine)}`,
    keys.arrays,
  );
  return rows.map(({ position, owner }) => ({
    position,
    owner: owner ? { loadId: owner[0], origin: owner[1] } : undefined,
  }));
}

/** Gives the rows with these keys to an owner: `all` of them, or only the `unowned`. */
export async function saveOwners(
  state: StateSchema,
  sql: Sql,
  root: TableLayout,
  keys: RowKeys,
  { loadId, origin }: RowOwner,
  which: "all" | "unowned",
): Promise<void> {
  const takeOver =
    "UPDATE SET load_id = excluded.load_id, origin = excluded.origin WHERE o.load_id <> excluded.load_id";
  await sql.query(
    `INSERT INTO ${state.table("row_owners")} AS o
     SELECT DISTINCT ${keyOfRow(root)}, ${idOf(root)}, ${quoteText(loadId)}, ${quoteText(origin)}
     FROM ${unnested(keys.columns)} JOIN ${quoteTable(root)} t ON ${matching(keys, state.pool.engine)}
     ON CONFLICT (key, table_id) DO ${which === "all" ? takeOver : "NOTHING"}`,
    keys.arrays,
  );
}

/** Call it before the rows are deleted, in the same transaction. */
export async function releaseOwners(state: StateSchema, sql: Sql, root: TableLayout, keys: RowKeys): Promise<void> {
  await sql.query(
    `DELETE FROM ${state.table("row_owners")} WHERE table_id = ${idOf(root)} AND key = ANY (ARRAY(
       SELECT ${keyOfRow(root)} FROM ${unnested(keys.columns)} JOIN ${quoteTable(root)} t ON ${matching(keys, state.pool.engine)}))`,
    keys.arrays,
  );
}

/** Forgets who owned the rows of these tables: one load, or anyone. */
export async function forgetOwners(state: StateSchema, roots: TableName[], load?: Epoch): Promise<void> {
  if (roots.length === 0) return;
  const whose = load ? ` AND load_id = ${quoteText(load.id)}` : "";
  const condition = `table_id IN (${roots.map(idOf).join(", ")})${whose}`;
  await deleteInSteps(state.pool, state.table("row_owners"), condition, state.context);
}
