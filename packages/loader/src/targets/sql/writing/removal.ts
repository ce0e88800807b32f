import type { Session } from "@mongo2yb/common/postgres";
import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Sharing, takeFence } from "../bookkeeping/checkpoints.ts";
import { releaseOwners } from "../bookkeeping/row-owners.ts";
import { saveRows } from "../bookkeeping/saved-rows.ts";
import { keysOfIds, keysOfTexts, matching, unnested } from "../rows/row-keys.ts";
import type { CollectionTables } from "./collection-tables.ts";
import { ownKeys } from "./shared-rows.ts";
import { deleteRows } from "./table-writes.ts";

/**
 * Deletes the load's own rows among these keys of the root table, with their child rows. Every delete of a document's
 * row comes through here. Returns how many root rows went.
 */
export async function removeRows(
  session: Session,
  to: CollectionTables,
  wanted: string[][],
  { sharing, saves }: { sharing: Sharing | undefined; saves: boolean },
): Promise<number> {
  const rowKeys = sharing && wanted.length > 0 ? await ownKeys(session, to, wanted, sharing) : wanted;
  if (rowKeys.length === 0) return 0;
  const { state, load, layout } = to;
  const [root, ...children] = layout.tables;
  const ids = layout.keyedById || children.length === 0 ? rowKeys.flat() : await idsOfRows(session, to, rowKeys);
  if (sharing) await releaseOwners(state, session, root, keysOfTexts(root, rowKeys));
  let removed = 0;
  // Children go before their parents, for the sake of foreign keys.
  for (const table of layout.tables.toReversed()) {
    const keys = table === root ? keysOfTexts(root, rowKeys) : keysOfIds(table, ids);
    if (saves) await saveRows(state, session, load, table, keys, "deleted");
    removed = await deleteRows(session, table, keys, state.pool.engine);
  }
  return removed;
}

async function idsOfRows(
  session: Session,
  { state, layout }: CollectionTables,
  rowKeys: string[][],
): Promise<string[]> {
  const [root] = layout.tables;
  const keys = keysOfTexts(root, rowKeys);
  const id = `t.${quoteName(layout.idColumn as string)}`;
  const { rows } = await session.query<{ id: string }>(
    `SELECT ${id}::text AS id FROM ${unnested(keys.columns)}
     JOIN ${quoteTable(root)} t ON ${matching(keys, state.pool.engine)} WHERE ${id} IS NOT NULL`,
    keys.arrays,
  );
  return rows.map((row) => row.id);
}

/** For rows that no record can be about. They are in no partition, so any fence serves to learn who has the table. */
export async function removeStrays(
  to: CollectionTables,
  rowKeys: string[][],
  saves: boolean,
  context: RunContext,
): Promise<void> {
  if (rowKeys.length === 0) return;
  const { state, load, plan } = to;
  await state.pool.transaction(context, async (session) => {
    const { sharing } = await takeFence(state, session, load, { topic: plan.topic, partition: 0 }, undefined, 0);
    await removeRows(session, to, rowKeys, { sharing, saves });
  });
}
