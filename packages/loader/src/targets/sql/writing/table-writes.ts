import type { Session } from "@mongo2yb/common/postgres";
import { type Engine, quoteName, quoteTable, RowRefused } from "@mongo2yb/common/postgres";
import type { TableLayout } from "../mapping/contract.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { isAmong, keysOfRows, matching, type RowKeys, unnested } from "../rows/row-keys.ts";

function columnList(table: TableLayout): string {
  return table.columns.map(({ name }) => quoteName(name)).join(", ");
}

/** A trigger can skip a row without a word, and some YugabyteDB releases skip rows when they retry a COPY. */
function expectRows(taken: number, sent: number): void {
  if (taken !== sent)
    throw new RowRefused("the database skipped the row without an error, as a trigger or rule can", "P0001");
}

export async function copyRows(session: Session, table: TableLayout, rows: RowBuffer, engine: Engine): Promise<void> {
  if (rows.rowCount === 0) return;
  const { format, data } = rows.copyPayload();
  // Otherwise YugabyteDB commits every so many rows by itself, and a rollback would keep them.
  const options = `FORMAT ${format}${engine.kind === "yugabytedb" ? ", ROWS_PER_TRANSACTION 0" : ""}`;
  const text = `COPY ${quoteTable(table)} (${columnList(table)}) FROM STDIN WITH (${options})`;
  expectRows(await session.copy(text, data), rows.rowCount);
}

/** Arrays rather than a list of values, which would run out of parameters. */
export async function upsertRows(
  session: Session,
  table: TableLayout,
  rows: RowBuffer,
  rowsAtOnce: number,
  leftAlone?: ReadonlySet<string>,
): Promise<void> {
  const others = table.columns
    .filter(({ name }) => !table.keyColumns.includes(name) && !leftAlone?.has(name))
    .map(({ name }) => quoteName(name));
  const action =
    others.length > 0 ? `UPDATE SET ${others.map((name) => `${name} = excluded.${name}`).join(", ")}` : "NOTHING";
  const text = `INSERT INTO ${quoteTable(table)} (${columnList(table)})${table.overridesIdentity ? " OVERRIDING SYSTEM VALUE" : ""}
    SELECT ${table.columns.map(({ castType }, index) => `u.c${index}::${castType}`).join(", ")} FROM ${unnested(table.columns)}
    ON CONFLICT (${table.keyColumns.map(quoteName).join(", ")}) DO ${action}`;
  for (let from = 0; from < rows.rowCount; from += rowsAtOnce) {
    const to = Math.min(rows.rowCount, from + rowsAtOnce);
    const { rowCount } = await session.query(text, rows.columnArrays(from, to));
    if (others.length > 0) expectRows(rowCount, to - from);
  }
}

/** The positions of those rows whose key the table already has. */
export async function findExisting(
  session: Session,
  table: TableLayout,
  rows: RowBuffer,
  engine: Engine,
): Promise<Set<number>> {
  if (rows.rowCount === 0) return new Set();
  const keys = keysOfRows(table, rows);
  const found = await session.query<{ rows: number[] | null }>(
    `SELECT array_agg(u.n::integer - 1) AS rows FROM ${unnested(keys.columns)}
     JOIN ${quoteTable(table)} t ON ${matching(keys, engine)}`,
    keys.arrays,
  );
  return new Set(found.rows[0]?.rows);
}

export async function deleteRows(session: Session, table: TableLayout, keys: RowKeys, engine: Engine): Promise<number> {
  const [only, second] = keys.columns;
  const rest =
    only && !second ? `WHERE ${isAmong(only, 0)}` : `USING ${unnested(keys.columns)} WHERE ${matching(keys, engine)}`;
  return (await session.query(`DELETE FROM ${quoteTable(table)} t ${rest}`, keys.arrays)).rowCount;
}
