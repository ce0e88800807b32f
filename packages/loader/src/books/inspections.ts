import { type Plan, type SourceCollection, storedJson } from "@mongo2yb/common/job";
import type { Books } from "./books.ts";
import type { Tally } from "./checkpoints.ts";
import type { Epoch } from "./loads.ts";
import { IF_DAMAGED, storedInspection } from "./stored-format.ts";

/** What the last command that could see the source found there, kept for those that cannot. */
export interface Inspection {
  /** All that the job's names match. */
  collections: SourceCollection[];
  /** By topic: the notes of the last whole comparison, and the load's own tally when that began. */
  comparisons: Record<string, { notes: Tally; tallyBefore: Tally }>;
}

const INSPECTION = storedJson<Inspection>("A row of the bookkeeping table `inspections`", IF_DAMAGED)(storedInspection);

/** What the source had when the job was planned. */
export function inspectionOfPlan({ collections, skipped }: Plan): Inspection {
  const copied = collections.map(({ name, kind, profile: { indexes, validator } }) => ({
    name,
    kind,
    indexes,
    validator,
  }));
  const views = skipped.map(({ name }) => ({ name, kind: "view" as const, indexes: [] }));
  return { collections: [...copied, ...views].map((found) => ({ ...found, hasUncopied: false })), comparisons: {} };
}

export async function readInspection(books: Books, { id, epoch }: Epoch): Promise<Inspection | undefined> {
  if ((await books.format()) < 2) return undefined;
  const text = `SELECT details FROM ${books.table("inspections")} WHERE load_id = $1 AND epoch = $2`;
  const [row] = (await books.sql.query<{ details: string }>(text, [id, epoch])).rows;
  return row && INSPECTION.read(row.details);
}

/** Adds what was just found to what is known, and keeps that if it may: a user who can only read may verify too. */
export async function recordInspection(books: Books, load: Epoch, found: Inspection): Promise<Inspection> {
  const known = await readInspection(books, load);
  const inspection = { ...found, comparisons: { ...known?.comparisons, ...found.comparisons } };
  const table = books.table("inspections");
  const writable = await books.sql.query(
    "SELECT WHERE has_table_privilege(to_regclass($1), 'UPDATE') AND current_setting('transaction_read_only') = 'off'",
    [table],
  );
  if (writable.rowCount > 0) {
    await books.sql.query(
      `INSERT INTO ${table} AS i VALUES ($1, $2, $3)
       ON CONFLICT (load_id) DO UPDATE SET epoch = $2, details = $3 WHERE i.epoch <= $2`,
      [load.id, load.epoch, INSPECTION.write(inspection)],
    );
  }
  return inspection;
}
