import type { Sql } from "@mongo2yb/common/postgres";
import { RowRefused } from "@mongo2yb/common/postgres";
import { keyTextOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Comparison, distinctNotes } from "../../../collection-store.ts";
import type { Item } from "../../../item.ts";
import { mergeNotes } from "../../../state/tally.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import type { CollectionTables } from "../writing/collection-tables.ts";
import { type MappedRows, mapRows } from "../writing/mapped-rows.ts";
import { compareRows, pathOf } from "./compare-rows.ts";

type Difference = Comparison["differences"][number];

export async function compareDocuments(to: CollectionTables, items: Item[], context: RunContext): Promise<Comparison> {
  const mapped = mapRows(to.mapper, items);
  try {
    const differences = await to.state.pool.transaction(context, (sql) => compareTables(sql, to, mapped));
    for (const item of mapped.items) if (item.rejected !== undefined) differences.push({ item, kind: "missing" });
    return { differences, rows: mapped.buffers.map(({ rowCount }) => rowCount), notes: distinctNotes(mapped) };
  } catch (error) {
    // A value that its column's type refuses cannot be in the table.
    const [item, another] = items;
    if (!(error instanceof RowRefused) || !item) throw error;
    if (!another) return { differences: [{ item, kind: "missing" }], rows: mapped.buffers.map(() => 0), notes: [] };
    const first = await compareDocuments(to, items.slice(0, items.length >> 1), context);
    const second = await compareDocuments(to, items.slice(items.length >> 1), context);
    return {
      differences: [...first.differences, ...second.differences],
      rows: first.rows.map((count, table) => count + (second.rows[table] ?? 0)),
      notes: mergeNotes([...first.notes, ...second.notes]),
    };
  } finally {
    mapped.release();
  }
}

async function compareTables(
  sql: Sql,
  { layout, mapper, sourceFilled, state }: CollectionTables,
  mapped: MappedRows,
): Promise<Difference[]> {
  const differences = new Map<Item, Difference>();
  const { buffers, written } = mapped;
  const { engine } = state.pool;
  const [whole, ...children] = layout.tables;
  sourceFilled.learnFromRows(mapped);
  // Like the time of the load, the user's own data says nothing about the document.
  const columns = whole.columns.map((column) =>
    sourceFilled.untouched.has(column.name) ? { ...column, volatile: true as const } : column,
  );
  const root = { ...whole, columns };
  await sql.query("SET LOCAL enable_seqscan = off");
  for (const difference of await compareRows(sql, engine, root, buffers[0] as RowBuffer)) {
    const item = written[difference.row as number] as Item;
    differences.set(
      item,
      difference.found ? { item, kind: "different", path: pathOf(root, difference) } : { item, kind: "missing" },
    );
  }
  if (children.length === 0) return [...differences.values()];
  const byId = new Map(written.map((item) => [mapper.idOfKey(keyTextOf(item)) ?? "", item]));
  for (const [index, table] of children.entries()) {
    const rows = buffers[index + 1] as RowBuffer;
    const ownerColumn = table.columns.findIndex(({ name }) => name === table.keyColumns[0]);
    for (const difference of await compareRows(sql, engine, table, rows, [...byId.keys()])) {
      const { row, owner, found } = difference;
      const item = byId.get((row === null ? owner : rows.cell(row, ownerColumn)) ?? "");
      const where = row === null ? "an extra row" : found ? pathOf(table, difference) : "a missing row";
      if (item && !differences.has(item))
        differences.set(item, { item, kind: "different", path: `${table.name}: ${where}` });
    }
  }
  return [...differences.values()];
}
