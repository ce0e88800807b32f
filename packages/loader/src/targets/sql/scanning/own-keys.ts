// The keys of a load's own rows, for the verifier and for sweeps.

import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { KeyPage, StoredKey } from "../../../collection-store.ts";
import type { Item } from "../../../item.ts";
import { readCheckpoint } from "../bookkeeping/checkpoints.ts";
import { isOwnRow } from "../bookkeeping/row-owners.ts";
import type { ColumnLayout, TableLayout } from "../mapping/contract.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { keyColumnsOf, keysOfRows, losesScale, unnested, withoutScale } from "../rows/row-keys.ts";
import type { CollectionTables } from "../writing/collection-tables.ts";
import { mapRows } from "../writing/mapped-rows.ts";
import { scanPages } from "./table-scan.ts";

/** Of a child table, each document once a page, and only those without a row in the root table. */
export async function* scanOwnKeys(
  to: CollectionTables,
  table: TableLayout,
  context: RunContext,
  after: string | undefined,
): AsyncGenerator<KeyPage> {
  const { state, load, plan, layout, mapper } = to;
  // Another load may have joined the table since the collection was read.
  const { sharing } = await readCheckpoint(state, load, { topic: plan.topic, partition: 0 });
  const own = isOwnRow(state, load, { layout, hasPreexistingRows: to.hasPreexistingRows || sharing === "shared" });
  const ofId = (id: string): StoredKey => ({ rowKey: [id], key: mapper.keyOfId(id) });
  for await (const { rows, position } of scanPages<{ own: boolean }>(
    state.pool,
    table,
    `${own} AS own`,
    context,
    after,
  )) {
    const page = rows.flatMap((row) => (row.own ? [row.key] : []));
    if (table === layout.tables[0]) {
      yield {
        keys: page.map((rowKey) => (layout.keyedById ? ofId(rowKey[0] as string) : { rowKey, key: undefined })),
        position,
      };
    } else if (page.length > 0) {
      const ids = [...new Set(page.map(([id]) => id as string))];
      const parents = await idsPresent(to, layout.tables[0], ids);
      yield { keys: ids.filter((id) => !parents.has(id)).map(ofId), position };
    }
  }
}

export async function findOwnKeys(to: CollectionTables, tables: TableLayout[], keys: string[]): Promise<StoredKey[]> {
  const byId = new Map(keys.map((key) => [to.mapper.idOfKey(key), key]));
  const ids = [...byId.keys()].filter((id) => id !== undefined);
  const present = new Set<string>();
  for (const table of tables) for (const id of await idsPresent(to, table, ids)) present.add(id);
  return [...present].map((id) => ({ rowKey: [id], key: byId.get(id) }));
}

async function idsPresent(to: CollectionTables, table: TableLayout, ids: string[]): Promise<Set<string>> {
  const [{ name, castType }] = keyColumnsOf(table) as [ColumnLayout];
  const text = `SELECT ${quoteName(name)}::text AS id FROM ${quoteTable(table)} t
    WHERE ${quoteName(name)} = ANY ($1::text[]::${castType}[]) AND ${isOwnRow(to.state, to.load, to)}`;
  return new Set((await to.state.sql.query<{ id: string }>(text, [ids])).rows.map(({ id }) => id));
}

/** As the database prints them, which is how a scan of the table will. */
export async function rowKeysOf({ state, layout, mapper }: CollectionTables, items: Item[]): Promise<string[][]> {
  const [root] = layout.tables;
  const keys = keyColumnsOf(root);
  const textOf = (key: ColumnLayout, index: number): string =>
    losesScale(key, state.pool.engine) ? withoutScale(`u.c${index}::${key.type}`) : `u.c${index}::${key.type}::text`;
  const mapped = mapRows(mapper, items);
  const { arrays } = keysOfRows(root, mapped.buffers[0] as RowBuffer);
  const { rows } = await state.sql.query<{ key: string[] }>(
    `SELECT ARRAY[${keys.map(textOf).join(", ")}] AS key FROM ${unnested(keys)}`,
    arrays,
  );
  mapped.release();
  return rows.map(({ key }) => key);
}
