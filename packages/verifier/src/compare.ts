import type { RunContext } from "@mongo2yb/common/runtime";
import {
  type Destination,
  documentKeyOf,
  findLetters,
  type Item,
  keyTextOf,
  type MappedRows,
  mapRows,
  type RowBuffer,
  RowRefused,
  releaseRows,
  type Sql,
  type Tally,
} from "@mongo2yb/loader";
import { compareRows, pathOf } from "./compare-rows.ts";

/** A document or row that is not as it should be. */
export interface Finding {
  kind: "missing" | "different" | "extra" | "deadLetter";
  /** The document's record key; missing for a row that no document could have. */
  key: string | undefined;
  /** The document, or for an extra row the delete that removes it. */
  item?: Item;
  /** An extra row's key columns. */
  rowKey?: string[];
  path?: string;
}

export interface Comparison {
  findings: Finding[];
  /** For each table, the number of rows that these documents should have. */
  rows: number[];
  /** What the mapping noted about them, as the load tallies it. */
  notes: Tally;
}

/** Compares documents with their rows. With `lettered`, those that are dead letters are reported as such. */
export async function compareItems(
  to: Destination,
  items: Item[],
  lettered: boolean,
  context: RunContext,
): Promise<Comparison> {
  const { books, load, plan } = to;
  const keyOf = (item: Item): string => documentKeyOf(to, item);
  const letters = lettered ? await findLetters(books, books.sql, load, plan.topic, items.map(keyOf)) : undefined;
  if (!letters?.size) return compareMapped(to, items, context);
  const comparison = await compareMapped(
    to,
    items.filter((item) => !letters.has(keyOf(item))),
    context,
  );
  for (const item of items) if (letters.has(keyOf(item))) comparison.findings.push(findingOf("deadLetter", item));
  return comparison;
}

/** Only whether each occurred matters, so each counts once. */
export function notesOf({ notes }: MappedRows): Tally {
  return Object.fromEntries([...new Set([...notes.values()].flat())].map(({ kind, path }) => [`${kind}:${path}`, 1]));
}

function findingOf(kind: Finding["kind"], item: Item, path?: string): Finding {
  return { kind, key: keyTextOf(item), item, path };
}

async function compareMapped(to: Destination, items: Item[], context: RunContext): Promise<Comparison> {
  const mapped = mapRows(to.mapper, items);
  try {
    const findings = await to.books.target.transaction(context, (sql) => compareTables(sql, to, mapped));
    for (const item of mapped.items) if (item.rejected !== undefined) findings.push(findingOf("missing", item));
    return { findings, rows: mapped.buffers.map(({ rowCount }) => rowCount), notes: notesOf(mapped) };
  } catch (error) {
    // A value that its column's type refuses cannot be in the table.
    if (!(error instanceof RowRefused) || items.length === 0) throw error;
    if (items.length === 1)
      return { findings: [findingOf("missing", items[0] as Item)], rows: mapped.buffers.map(() => 0), notes: {} };
    const first = await compareMapped(to, items.slice(0, items.length >> 1), context);
    const second = await compareMapped(to, items.slice(items.length >> 1), context);
    return {
      findings: [...first.findings, ...second.findings],
      rows: first.rows.map((count, table) => count + (second.rows[table] ?? 0)),
      notes: { ...first.notes, ...second.notes },
    };
  } finally {
    releaseRows(to.mapper, mapped);
  }
}

async function compareTables(
  sql: Sql,
  { layout, mapper, claims, books }: Destination,
  mapped: MappedRows,
): Promise<Finding[]> {
  const findings = new Map<Item, Finding>();
  const { buffers, written } = mapped;
  const { engine } = books.target;
  const [whole, ...children] = layout.tables;
  claims.learnFromRows(mapped);
  // Like the time of the load, the user's own data says nothing about the document.
  const columns = whole.columns.map((column) =>
    claims.unclaimed.has(column.name) ? { ...column, volatile: true as const } : column,
  );
  const root = { ...whole, columns };
  await sql.query("SET LOCAL enable_seqscan = off");
  for (const difference of await compareRows(sql, engine, root, buffers[0] as RowBuffer)) {
    const item = written[difference.row as number] as Item;
    findings.set(
      item,
      difference.found ? findingOf("different", item, pathOf(root, difference)) : findingOf("missing", item),
    );
  }
  if (children.length === 0) return [...findings.values()];
  const byId = new Map(written.map((item) => [mapper.idOfKey(keyTextOf(item)) ?? "", item]));
  for (const [index, table] of children.entries()) {
    const rows = buffers[index + 1] as RowBuffer;
    const ownerColumn = table.columns.findIndex(({ name }) => name === table.keyColumns[0]);
    for (const difference of await compareRows(sql, engine, table, rows, [...byId.keys()])) {
      const { row, owner, found } = difference;
      const item = byId.get((row === null ? owner : rows.cell(row, ownerColumn)) ?? "");
      const where = row === null ? "an extra row" : found ? pathOf(table, difference) : "a missing row";
      if (item && !findings.has(item)) findings.set(item, findingOf("different", item, `${table.name}: ${where}`));
    }
  }
  return [...findings.values()];
}
