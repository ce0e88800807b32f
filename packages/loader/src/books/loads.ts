import { type CollectionPlan, type SourceIdentity, storedJson } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Failure, Refusal } from "@mongo2yb/common/runtime";
import { describeDifferences, Settings } from "@mongo2yb/common/settings";
import type { CollectionLayout } from "../mapping/contract.ts";
import { quoteText, type Sql, type TableName } from "../target/sql.ts";
import { deleteInSteps } from "../target/table-scan.ts";
import type { Books } from "./books.ts";
import { IF_DAMAGED, storedCollection, storedLoad } from "./stored-format.ts";

/** Checkpoints, shadow rows and dead letters belong to one epoch of one load. Each replay or restart begins another. */
export interface Epoch {
  readonly id: string;
  readonly epoch: number;
}

export interface TableToEmpty extends TableName {
  /** So that a table which has taken its name since is left alone. */
  oid: number;
  drop: boolean;
}

/** A safe cutover, since which the tables are the application's. */
export interface Cutover {
  /** ISO 8601 */
  at: string;
  /** The newest run whose reads may be loaded. A later one waits until the user has been asked. */
  run: number;
  /** Whether that run may delete and overwrite rows, rather than only add those that are missing. */
  overwrites: boolean;
}

/** One job's records going into one set of tables. */
export interface Load extends Epoch {
  job: string;
  planId: string;
  transport: Transport["kind"];
  /** What the job reads, so that `verify` needs no job log. */
  source: SourceIdentity;
  sourceSettings: Record<string, string>;
  destination: Record<string, string>;
  mapping: Record<string, string>;
  /** `cdc.deletes` as it was last given. */
  deletes: "apply" | "ignore";
  group: string;
  /** The newest run when a loader last started. */
  run: number;
  followed: boolean;
  /** While there are any, the load is in the state "emptying" and nothing is written. */
  toEmpty: TableToEmpty[];
  /** Likewise for shared tables, which lose only this load's rows. */
  toClear?: CollectionLayout[];
  cutover?: Cutover;
}

export interface LoadedCollection {
  plan: CollectionPlan;
  layout: CollectionLayout;
  /** One for each table; missing until the tables and checkpoints are there. */
  oids?: number[];
  /** The table is shared with other loads or older rows, so only `row_owners` tells which rows are this load's. */
  foreignRows: boolean;
  /** It shares the table without having set yugabyte.copyReplace, so it may not overwrite rows that are nobody's. */
  sparesUnowned?: true;
  /** Which collection the name meant in the source, by which a command can tell another server. */
  uuid?: string;
  /** The job that has the table now. */
  takenBy?: string;
  /** Set once keys, indexes and statistics are made. */
  finished?: Finished;
}

export interface Finished {
  indexes: string[];
  skipped: { index: string; reason: string }[];
  /** Why the database would not make an index or key, by its name. */
  failures?: Record<string, string>;
}

/** A load, and one of its collections. */
export interface Owner {
  books: Books;
  load: Load;
  collection: LoadedCollection;
}

const LOAD = storedJson<Load>("A row of the bookkeeping table `loads`", IF_DAMAGED)(storedLoad);
const COLLECTION = storedJson<LoadedCollection>(
  "A row of the bookkeeping table `collections`",
  IF_DAMAGED,
)(storedCollection);

/** Without a job, those of every job. */
export async function listLoads(books: Books, job?: string, sql = books.sql): Promise<Load[]> {
  if (!(await books.exist())) return [];
  const text = `SELECT details FROM ${books.table("loads")} WHERE job = coalesce($1, job) ORDER BY id`;
  return (await sql.query<{ details: string }>(text, [job])).rows.map(({ details }) => LOAD.read(details));
}

/** The load as it is stored now. */
export async function readLoad(books: Books, { id, epoch }: Epoch): Promise<Load> {
  const text = `SELECT details FROM ${books.table("loads")} WHERE id = $1 AND epoch = $2`;
  const [row] = (await books.sql.query<{ details: string }>(text, [id, epoch])).rows;
  if (!row) throw superseded();
  return LOAD.read(row.details);
}

/** A job's loads into one database differ in `table.target.*`, which need not be repeated while there is only one. */
export async function findLoad(books: Books, job: string, settings: Settings): Promise<Load | undefined> {
  const fitting: Load[] = [];
  for (const load of await listLoads(books, job)) if (await hasDestination(books, load, settings)) fitting.push(load);
  const asked = settings.remembered("destination");
  const exact = fitting.find((load) => new Settings(load.destination).differences("destination", asked).length === 0);
  if (exact || fitting.length <= 1) return exact ?? fitting[0];
  const describe = (load: Load): string =>
    Object.entries(load.destination)
      .map(([key, value]) => `--set ${key}=${value}`)
      .join(" ");
  throw new Refusal(
    `The job "${job}" has ${fitting.length} loads in this database.`,
    `Say which one you mean:\n  ${fitting.map(describe).join("\n  ")}`,
  );
}

/** A collection that the load does not have yet may still be given a table of its own. */
async function hasDestination(books: Books, load: Load, settings: Settings): Promise<boolean> {
  const differing = settings.differences("destination", load.destination);
  const named = new Settings(Object.fromEntries(differing.map(({ key, asked }) => [key, asked])));
  if (differing.length === 0) return true;
  if (named.has("table.target.schema") || named.has("table.target.table")) return false;
  const names = named.overriddenCollections();
  return !(await readCollections(books, load)).some(({ plan }) => names.includes(plan.name));
}

/** The settings, filled in with what the load remembers. */
export function settingsOf(load: Load, settings: Settings): Settings {
  return settings.withRemembered({ ...load.destination, ...load.mapping, "cdc.deletes": load.deletes });
}

export function refuseOtherMapping(load: Load, settings: Settings): void {
  const differences = settings.differences("mapping", load.mapping);
  if (differences.length === 0) return;
  const again = load.transport === "kafka" ? "`mongo2yb load --replay`" : "`mongo2yb migrate --restart`";
  throw new Refusal(
    `The job "${load.job}" was loaded with another mapping: ${describeDifferences(differences)}.`,
    `Leave that setting out to go on, load again with ${again}, or load into another table.target.schema.`,
  );
}

export async function saveLoad(books: Books, sql: Sql, load: Load): Promise<void> {
  const saved = await sql.query(
    `INSERT INTO ${books.table("loads")} AS l VALUES ($1, $2, $3, $4)
     ON CONFLICT (id) DO UPDATE SET epoch = $3, details = $4 WHERE l.epoch <= $3`,
    [load.id, load.job, load.epoch, LOAD.write(load)],
  );
  if (saved.rowCount === 0) throw superseded();
}

export function superseded(): Failure {
  return new Failure(
    "This load was replayed, restarted or cleaned by another process, or another job took over its table, so this loader stops.",
    "Run the command again to join the new load.",
  );
}

export async function readCollections(books: Books, load: Epoch): Promise<LoadedCollection[]> {
  const { rows } = await books.sql.query<{ details: string | null }>(
    `SELECT c.details FROM ${books.table("loads")} l LEFT JOIN ${books.table("collections")} c ON c.load_id = l.id
     WHERE l.id = $1 AND l.epoch = $2 ORDER BY c.topic`,
    [load.id, load.epoch],
  );
  if (rows.length === 0) throw superseded();
  return rows.flatMap(({ details }) => (details ? [COLLECTION.read(details)] : []));
}

/** The collections, of any load, that have a table or collection of one of these names. */
export async function findByName(books: Books, names: string[], sql = books.sql): Promise<Owner[]> {
  if (names.length === 0 || !(await books.exist())) return [];
  // The text is searched, since the database's JSON functions refuse a name with a NUL in it. Callers look closer.
  const { rows } = await sql.query<{ load: string; collection: string }>(
    `SELECT l.details AS load, c.details AS collection
     FROM ${books.table("collections")} c JOIN ${books.table("loads")} l ON l.id = c.load_id
     WHERE EXISTS (SELECT FROM unnest($1::text[]) AS name WHERE strpos(c.details, name) > 0) ORDER BY l.job, l.id`,
    [names.map((name) => `"name":${JSON.stringify(name)}`)],
  );
  return rows.map((row) => ({ books, load: LOAD.read(row.load), collection: COLLECTION.read(row.collection) }));
}

export async function saveCollections(
  books: Books,
  sql: Sql,
  load: Epoch,
  collections: LoadedCollection[],
): Promise<void> {
  if (collections.length === 0) return;
  const saved = await sql.query(
    `INSERT INTO ${books.table("collections")}
     SELECT l.id, c.topic, c.details FROM ${books.table("loads")} l, unnest($3::text[], $4::text[]) AS c(topic, details)
     WHERE l.id = $1 AND l.epoch = $2 ON CONFLICT (load_id, topic) DO UPDATE SET details = excluded.details`,
    [load.id, load.epoch, collections.map(({ plan }) => plan.topic), collections.map(COLLECTION.write)],
  );
  if (saved.rowCount === 0) throw superseded();
}

/** Deletes what earlier epochs left in the large tables. */
export async function deleteEpochsBefore(books: Books, { id, epoch }: Epoch): Promise<void> {
  for (const table of [books.table("shadow"), books.table("dead_letters")]) {
    await deleteInSteps(books.target, table, `load_id = ${quoteText(id)} AND epoch < ${epoch}`, books.context);
  }
}
