import { partitionOfKey } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import { readAll } from "@mongo2yb/extractor";
import {
  type ColumnLayout,
  type Item,
  isOwnRow,
  itemOf,
  keyColumnsOf,
  losesScale,
  mapRows,
  quoteName,
  quoteTable,
  type RowBuffer,
  releaseRows,
  scanKeys,
  type TableLayout,
  unnested,
  withoutScale,
} from "@mongo2yb/loader";
import type { Finding } from "./compare.ts";
import { itemsOfPage, type ReadTime, readByKeys, type Subject } from "./documents.ts";

/** Where rows cannot be looked up in the source, this many keys are held at a time. */
const KEYS_IN_MEMORY = 500_000;

export function deleteOf(key: string, { version }: ReadTime): Item {
  return itemOf(Buffer.from(key), Buffer.alloc(0), { operation: "delete", version, flaw: "none" });
}

export function canLookUpRows({ to, query }: Subject): boolean {
  return to.layout.keyedById && !query.whyWhole;
}

/** In a shared table, a child row without a parent has no owner either. */
export function ownedTables({ to: { layout, foreignRows } }: Subject): TableLayout[] {
  return foreignRows ? [layout.tables[0]] : layout.tables;
}

/** Goes through a table's ids and asks the source for each. Of a child table, only rows without a parent count. */
export async function* extrasByLookup(
  subject: Subject,
  table: TableLayout,
  limit: number,
  context: RunContext,
): AsyncGenerator<Finding[]> {
  const { books, mapper, layout } = subject.to;
  const own = isOwnRow(books, subject.to.load, subject.to);
  let left = limit;
  for await (const page of scanKeys(books.target, table, context, own)) {
    stopIfAsked(context);
    if (page.length === 0) continue;
    const ids = [...new Set(page.slice(0, left).map(([id]) => id as string))];
    const parents = table === layout.tables[0] ? undefined : await idsPresent(subject, layout.tables[0], ids);
    const absent = new Map<string, string>();
    const findings: Finding[] = [];
    for (const id of ids) {
      if (parents?.has(id)) continue;
      const key = mapper.keyOfId(id);
      if (key === undefined) findings.push({ kind: "extra", key, rowKey: [id] });
      else absent.set(key, id);
    }
    const time = await subject.now(context);
    await readByKeys(subject, [...absent.keys()], time, context, (key, item) => item.dropped ?? absent.delete(key));
    for (const [key, id] of absent) findings.push({ kind: "extra", key, rowKey: [id], item: deleteOf(key, time) });
    yield findings;
    left -= page.length;
    if (left <= 0) return;
  }
}

/** Those of these documents' ids that have a row of this load's in the table. */
export async function idsPresent({ to }: Subject, table: TableLayout, ids: string[]): Promise<Set<string>> {
  const [{ name, castType }] = keyColumnsOf(table) as [ColumnLayout];
  const text = `SELECT ${quoteName(name)}::text AS id FROM ${quoteTable(table)} t
    WHERE ${quoteName(name)} = ANY ($1::text[]::${castType}[]) AND ${isOwnRow(to.books, to.load, to)}`;
  return new Set((await to.books.sql.query<{ id: string }>(text, [ids])).rows.map(({ id }) => id));
}

/** For a table with a key of its own, or a pipeline's result: reads the source again for each share of the keys. */
export async function* extrasBySubtraction(
  subject: Subject,
  rows: number,
  context: RunContext,
): AsyncGenerator<Finding[]> {
  const { source, query, to } = subject;
  const shares = Math.max(1, Math.ceil(rows / KEYS_IN_MEMORY));
  for (let share = 0; share < shares; share++) {
    const expected = new Set<string>();
    const isInShare = (rowKey: string[]): boolean => partitionOfKey(JSON.stringify(rowKey), shares) === share;
    const time = await subject.now(context);
    await retrying(context, async () => {
      for await (const page of readAll(source, query, time.clusterTime)) {
        stopIfAsked(context);
        const rowKeys = await rowKeysOf(subject, await itemsOfPage(page, subject, time));
        for (const rowKey of rowKeys.filter(isInShare)) expected.add(JSON.stringify(rowKey));
      }
    });
    for await (const page of scanKeys(to.books.target, to.layout.tables[0], context, isOwnRow(to.books, to.load, to))) {
      const extra = page.filter((rowKey) => isInShare(rowKey) && !expected.has(JSON.stringify(rowKey)));
      yield extra.map((rowKey) => ({ kind: "extra", key: undefined, rowKey }));
    }
  }
}

/** As the database spells them, which is how a scan of the table will. */
async function rowKeysOf({ to }: Subject, items: Item[]): Promise<string[][]> {
  const [root] = to.layout.tables;
  const keys = keyColumnsOf(root);
  const textOf = (key: ColumnLayout, index: number): string =>
    losesScale(key, to.books.target.engine)
      ? withoutScale(`u.c${index}::${key.type}`)
      : `u.c${index}::${key.type}::text`;
  const mapped = mapRows(to.mapper, items);
  const arrays = (mapped.buffers[0] as RowBuffer).columnArrays();
  const { rows } = await to.books.sql.query<{ key: string[] }>(
    `SELECT ARRAY[${keys.map(textOf).join(", ")}] AS key FROM ${unnested(keys)}`,
    keys.map((key) => arrays[root.columns.indexOf(key)]),
  );
  releaseRows(to.mapper, mapped);
  return rows.map(({ key }) => key);
}
