import { reached } from "@mongo2yb/common/runtime";
import { type Span, saveCheckpoint, takeFence } from "../books/checkpoints.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import type { Session } from "../target/session.ts";
import type { Destination } from "./destination.ts";
import { type Item, isDelete, keyTextOf } from "./item.ts";
import { Ledger } from "./ledger.ts";
import { type MappedRows, mapRows, releaseRows } from "./mapped-rows.ts";
import { copyRows, deleteRows, findExisting, upsertRows } from "./table-writes.ts";

export interface Batch {
  partition: number;
  /** Missing for a repair or retry, which takes the fence without moving it. */
  span: Span | undefined;
  rows: MappedRows;
  /** Expect keys that the table already has. */
  upsert: boolean;
}

export interface Outcome {
  /** Rows that were there before. */
  replaced: number;
  letters: number;
}

/** The body of a batch's transaction: the fence first, then rows, shadows and dead letters. */
export async function writeBatch(session: Session, to: Destination, batch: Batch): Promise<Outcome> {
  const { books, load, mapper } = to;
  const expected = batch.rows.written.length;
  const at = { topic: to.plan.topic, partition: batch.partition };
  const ledger = new Ledger(to, session, await takeFence(books, session, load, at, batch.span, expected));
  reached("fenced");
  // Statistics are stale during a load, and a table that looks small would be scanned for every batch.
  if (batch.upsert || ledger.checkpoint.shadowed) await session.query("SET LOCAL enable_seqscan = off");
  const fresh = await ledger.fresh(batch.rows.items);
  const rows = fresh === batch.rows.items ? batch.rows : mapRows(mapper, fresh);
  try {
    to.claims.learnFromTally(ledger.checkpoint.tally);
    to.claims.learnFromRows(rows);
    const removed = await removeRows(session, to, rows.items, ledger);
    const existing = await putRows(session, to, rows, batch.upsert);
    const known = to.foreignRows
      ? new Set(rows.written.flatMap((item, row) => (ledger.hadOurRow(item) ? [row] : [])))
      : existing;
    for (const [row, notes] of rows.notes) {
      const isRepeat = known.has(row) && rows.written[row]?.stamp?.operation === "snapshot";
      for (const { kind, path } of notes) if (!isRepeat || kind === "claimed") ledger.count(`${kind}:${path}`, 1);
    }
    const letters = await ledger.record(rows.items);
    const correction = rows.written.length - known.size - removed - expected;
    ledger.checkpoint.written += correction;
    if (correction !== 0 || ledger.dirty) await saveCheckpoint(books, session, load, ledger.checkpoint);
    reached("rowsWritten");
    return { replaced: existing.size, letters };
  } finally {
    if (rows !== batch.rows) releaseRows(mapper, rows);
  }
}

function idsOf({ mapper }: Destination, items: Item[]): string[] {
  return items.flatMap((item) => mapper.idOfKey(keyTextOf(item)) ?? []);
}

/** Children go before their parents, for the sake of foreign keys. */
async function removeChildren(session: Session, to: Destination, ids: string[]): Promise<void> {
  for (const table of to.layout.tables.slice(1).reverse()) await deleteRows(session, table, ids);
}

/**
 * A document whose new state is set aside must not go on showing its old one, nor hold on to a unique value that
 * another has taken over. In a user's table the row stays, since a delete may cascade there.
 */
export function outdatesRow({ layout, foreignRows }: Destination, { rejected, stamp, keepsRow }: Item): boolean {
  if (rejected === undefined || keepsRow || foreignRows || !layout.tables[0].createdByUs) return false;
  return stamp?.operation === "change" || stamp?.operation === "reread";
}

/** Removes the rows of documents that were deleted, or are now dropped or set aside. Returns how many were ours. */
async function removeRows(session: Session, to: Destination, items: Item[], ledger: Ledger): Promise<number> {
  const gone = items.filter(
    (item) => isDelete(item) || outdatesRow(to, item) || (item.dropped && item.stamp?.operation !== "snapshot"),
  );
  if (gone.length === 0 || !to.layout.keyedById) return 0;
  const ids = idsOf(to, gone);
  await removeChildren(session, to, ids);
  const removed = await deleteRows(session, to.layout.tables[0], ids);
  return to.foreignRows ? gone.filter((item) => ledger.hadOurRow(item)).length : removed;
}

/** Returns the positions of the root rows that replaced another. */
async function putRows(
  session: Session,
  to: Destination,
  { buffers, written }: MappedRows,
  upsert: boolean,
): Promise<Set<number>> {
  const { tables } = to.layout;
  const { engine } = to.books.target;
  const existing = upsert ? await findExisting(session, tables[0], buffers[0] as RowBuffer, engine) : new Set<number>();
  // Not only for parents that exist: a repair may find the children of a parent that was deleted by hand.
  if (upsert && tables.length > 1) await removeChildren(session, to, idsOf(to, written));
  for (const [index, table] of tables.entries()) {
    const rows = buffers[index] as RowBuffer;
    if (to.insertOnly || (index === 0 && existing.size > 0))
      await upsertRows(session, table, rows, to.rowsPerInsert, index === 0 ? to.claims.unclaimed : undefined);
    else await copyRows(session, table, rows, engine);
  }
  return existing;
}
