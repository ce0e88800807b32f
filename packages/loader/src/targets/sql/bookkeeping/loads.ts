import { quoteText, type Sql, type TableName } from "@mongo2yb/common/postgres";
import { type Epoch, type Load, type LoadedCollection, superseded } from "../../../state/load.ts";
import { bookkeepingJson } from "../../../state/stored-format.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { deleteInSteps } from "../scanning/table-scan.ts";
import type { StateSchema } from "./state-schema.ts";
import { storedSqlCollection, storedSqlLoad } from "./stored-format.ts";

export interface TableToEmpty extends TableName {
  /** So that a table which has taken its name since is left alone. */
  oid: number;
  drop: boolean;
}

export interface SqlLoad extends Load {
  /** While there are any, the load is in the state "emptying" and nothing is written. */
  toEmpty: TableToEmpty[];
  /** Likewise for shared tables, which lose only this load's rows. */
  toClear?: CollectionLayout[];
}

export interface SqlCollection extends LoadedCollection {
  layout: CollectionLayout;
  /** One for each table; missing until the tables and checkpoints are there. */
  oids?: number[];
  /** The table is shared with other loads or older rows, so only `row_owners` tells which rows are this load's. */
  hasPreexistingRows: boolean;
  /** It shares the table without having set yugabyte.copyReplace, so it may not overwrite rows that are nobody's. */
  sparesUnowned?: true;
  /** How often another load of the same documents has joined its table. Such a load may be gone again, with rows that were this one's. */
  laterCopies?: number;
  /** The source's unique indexes whose keys meet an array in some row. */
  multikey?: string[];
}

/** A load, and one of its collections. */
export interface Owner {
  state: StateSchema;
  load: SqlLoad;
  collection: SqlCollection;
}

const LOAD = bookkeepingJson<SqlLoad>("loads")(storedSqlLoad);
const COLLECTION = bookkeepingJson<SqlCollection>("collections")(storedSqlCollection);

/** Without a job, those of every job. */
export async function listLoads(state: StateSchema, job?: string, sql = state.sql): Promise<SqlLoad[]> {
  if (!(await state.exist())) return [];
  const text = `SELECT details FROM ${state.table("loads")} WHERE job = coalesce($1, job) ORDER BY id`;
  return (await sql.query<{ details: string }>(text, [job])).rows.map(({ details }) => LOAD.read(details));
}

/** The load as it is stored now. */
export async function readLoad(state: StateSchema, { id, epoch }: Epoch): Promise<SqlLoad> {
  const text = `SELECT details FROM ${state.table("loads")} WHERE id = $1 AND epoch = $2`;
  const [row] = (await state.sql.query<{ details: string }>(text, [id, epoch])).rows;
  if (!row) throw superseded();
  return LOAD.read(row.details);
}

export async function saveLoad(state: StateSchema, sql: Sql, load: SqlLoad): Promise<void> {
  const saved = await sql.query(
    `INSERT INTO ${state.table("loads")} AS l VALUES ($1, $2, $3, $4)
     ON CONFLICT (id) DO UPDATE SET epoch = $3, details = $4 WHERE l.epoch <= $3`,
    [load.id, load.job, load.epoch, LOAD.write(load)],
  );
  if (saved.rowCount === 0) throw superseded();
}

export async function readCollections(state: StateSchema, load: Epoch): Promise<SqlCollection[]> {
  const { rows } = await state.sql.query<{ details: string | null }>(
    `SELECT c.details FROM ${state.table("loads")} l LEFT JOIN ${state.table("collections")} c ON c.load_id = l.id
     WHERE l.id = $1 AND l.epoch = $2 ORDER BY c.topic`,
    [load.id, load.epoch],
  );
  if (rows.length === 0) throw superseded();
  return rows.flatMap(({ details }) => (details ? [COLLECTION.read(details)] : []));
}

/** The collections, of any load, that have a table or collection of one of these names. */
export async function findByName(state: StateSchema, names: string[], sql = state.sql): Promise<Owner[]> {
  if (names.length === 0 || !(await state.exist())) return [];
  // The text is searched, since the database's JSON functions refuse a name with a NUL in it. Callers look closer.
  const { rows } = await sql.query<{ load: string; collection: string }>(
    `SELECT l.details AS load, c.details AS collection
     FROM ${state.table("collections")} c JOIN ${state.table("loads")} l ON l.id = c.load_id
     WHERE EXISTS (SELECT FROM unnest($1::text[]) AS name WHERE strpos(c.details, name) > 0) ORDER BY l.job, l.id`,
    [names.map((name) => `"name":${JSON.stringify(name)}`)],
  );
  return rows.map((row) => ({ state, load: LOAD.read(row.load), collection: COLLECTION.read(row.collection) }));
}

export async function saveCollections(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  collections: SqlCollection[],
): Promise<void> {
  if (collections.length === 0) return;
  const saved = await sql.query(
    `INSERT INTO ${state.table("collections")}
     SELECT l.id, c.topic, c.details FROM ${state.table("loads")} l, unnest($3::text[], $4::text[]) AS c(topic, details)
     WHERE l.id = $1 AND l.epoch = $2 ON CONFLICT (load_id, topic) DO UPDATE SET details = excluded.details`,
    [load.id, load.epoch, collections.map(({ plan }) => plan.topic), collections.map(COLLECTION.write)],
  );
  if (saved.rowCount === 0) throw superseded();
}

/** Deletes what earlier epochs left in the large tables. */
export async function deleteEpochsBefore(state: StateSchema, { id, epoch }: Epoch): Promise<void> {
  for (const table of [state.table("shadow"), state.table("dead_letters")]) {
    await deleteInSteps(state.pool, table, `load_id = ${quoteText(id)} AND epoch < ${epoch}`, state.context);
  }
}
