import { reached } from "@mongo2yb/common/runtime";
import { type Checkpoint, type Span, saveCheckpoint, takeFence } from "../books/checkpoints.ts";
import { ownerOf, saveOwners } from "../books/row-owners.ts";
import { saveRows } from "../books/saved-rows.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { keysOfIds, keysOfRows } from "../target/row-keys.ts";
import type { Session } from "../target/session.ts";
import type { Destination } from "./destination.ts";
import { type Item, isChange, isDelete, keyTextOf } from "./item.ts";
import { Ledger } from "./ledger.ts";
import { type MappedRows, mapRows, releaseRows } from "./mapped-rows.ts";
import { removeRows } from "./removal.ts";
import { judgeOverwrites } from "./shared-rows.ts";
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
  /** Those of them that this load had not written. */
  replacedFromElsewhere: number;
  letters: number;
  changesAfterCutover: number;
}

/** The body of a batch's transaction: the fence first, then rows, shadows and dead letters. */
export async function writeBatch(session: Session, to: Destination, batch: Batch): Promise<Outcome> {
  const { books, load, mapper } = to;
  const expected = batch.rows.written.length;
  const at = { topic: to.plan.topic, partition: batch.partition };
  const checkpoint = await takeFence(books, session, load, at, batch.span, expected);
  const ledger = new Ledger(to, session, checkpoint);
  reached("fenced");
  // Statistics are stale during a load, and a table that looks small would be scanned for every batch.
  if (batch.upsert || checkpoint.shadowed || checkpoint.sharing) await session.query("SET LOCAL enable_seqscan = off");

  let rows = batch.rows;
  const goOnWith = (items: Item[]): void => {
    if (items === rows.items) return;
    if (rows !== batch.rows) releaseRows(mapper, rows);
    rows = mapRows(mapper, items);
  };
  try {
    goOnWith(await ledger.fresh(rows.items));
    if (batch.upsert) goOnWith(await withoutSpared(session, to, rows));
    const overwrites = checkpoint.sharing && (await judgeOverwrites(session, to, rows, checkpoint.sharing));
    if (overwrites?.refused.size) goOnWith(rows.items.map((item) => rejectedFor(item, overwrites.refused.get(item))));
    to.claims.learnFromTally(checkpoint.tally);
    to.claims.learnFromRows(rows);

    const removed = await removeOutdated(session, to, rows.items, checkpoint);
    const found = batch.upsert || overwrites ? await existingRows(session, to, rows) : new Set<number>();
    const orphaned = overwrites ? await deleteOrphanedChildren(session, to, rows, found) : 0;
    const existing = batch.upsert ? found : new Set<number>();
    await putRows(session, to, rows, { upsert: batch.upsert, replaces: existing.size > 0 }, checkpoint);
    const ours = overwrites
      ? new Set([...existing].filter((row) => !overwrites.replacing.has(rows.written[row] as Item)))
      : existing;
    for (const [row, notes] of rows.notes) {
      const isRepeat = ours.has(row) && rows.written[row]?.stamp?.operation === "snapshot";
      for (const { kind, path } of notes) if (!isRepeat || kind === "claimed") ledger.count(`${kind}:${path}`, 1);
    }
    const replacedFromElsewhere = existing.size - ours.size + orphaned;
    ledger.count("replaced", replacedFromElsewhere);
    const letters = await ledger.record(rows.items);
    const correction = rows.written.length - ours.size - removed - expected;
    checkpoint.written += correction;
    if (correction !== 0 || ledger.dirty) await saveCheckpoint(books, session, load, checkpoint);
    reached("rowsWritten");
    return {
      replaced: existing.size,
      replacedFromElsewhere,
      letters,
      changesAfterCutover: checkpoint.cutOver ? rows.items.filter((item) => isChange(item) && !item.retry).length : 0,
    };
  } finally {
    if (rows !== batch.rows) releaseRows(mapper, rows);
  }
}

function rejectedFor(item: Item, reason: string | undefined): Item {
  return reason === undefined ? item : { ...item, rejected: reason };
}

/** The positions of the root rows whose key the table already has. */
function existingRows(session: Session, { layout, books }: Destination, rows: MappedRows): Promise<Set<number>> {
  return findExisting(session, layout.tables[0], rows.buffers[0] as RowBuffer, books.target.engine);
}

/** Leaves out the items that may only add a row, unless that is what they do. */
async function withoutSpared(session: Session, to: Destination, rows: MappedRows): Promise<Item[]> {
  if (!rows.items.some(({ onlyIfMissing }) => onlyIfMissing)) return rows.items;
  const existing = await existingRows(session, to, rows);
  const adding = new Set(rows.written.filter((_, row) => !existing.has(row)));
  return rows.items.filter((item) => !item.onlyIfMissing || item.rejected !== undefined || adding.has(item));
}

function idsOf({ mapper }: Destination, items: Item[]): string[] {
  return items.flatMap((item) => mapper.idOfKey(keyTextOf(item)) ?? []);
}

/**
 * A document whose new state is set aside must not go on showing its old one, nor hold on to a unique value that
 * another has taken over. In a user's table the row stays, since a delete may cascade there.
 */
export function outdatesRow({ layout }: Destination, { rejected, stamp, keepsRow }: Item): boolean {
  if (rejected === undefined || keepsRow || !layout.tables[0].createdByUs) return false;
  return stamp?.operation === "change" || stamp?.operation === "reread";
}

/** Removes the rows of documents that were deleted, or are now dropped or set aside. Returns how many. */
async function removeOutdated(
  session: Session,
  to: Destination,
  items: Item[],
  checkpoint: Checkpoint,
): Promise<number> {
  const gone = items.filter(
    (item) =>
      isDelete(item) ||
      (item.dropped && item.stamp?.operation !== "snapshot") ||
      (outdatesRow(to, item) && !checkpoint.cutOver),
  );
  if (gone.length === 0 || !to.layout.keyedById) return 0;
  const keys = idsOf(to, gone).map((id) => [id]);
  return removeRows(session, to, keys, { sharing: checkpoint.sharing, saves: gone.some(({ repairs }) => repairs) });
}

/** Child rows from elsewhere may bear a new document's id. They go like any row that is overwritten, and are counted. */
async function deleteOrphanedChildren(
  session: Session,
  to: Destination,
  { written }: MappedRows,
  existing: Set<number>,
): Promise<number> {
  const [, ...children] = to.layout.tables;
  if (children.length === 0 || written.length === 0 || written[0]?.repairs) return 0;
  const { engine } = to.books.target;
  const ids = idsOf(
    to,
    written.filter((_, row) => !existing.has(row)),
  );
  let deleted = 0;
  for (const table of children.toReversed()) deleted += await deleteRows(session, table, keysOfIds(table, ids), engine);
  return deleted;
}

/** `replaces` says that some of the root rows are in the table already. */
async function putRows(
  session: Session,
  to: Destination,
  { buffers, written }: MappedRows,
  { upsert, replaces }: { upsert: boolean; replaces: boolean },
  { sharing }: Checkpoint,
): Promise<void> {
  if (written.length === 0) return;
  const { books, load, layout } = to;
  const { engine } = books.target;
  const [root, ...children] = layout.tables;
  const rootRows = buffers[0] as RowBuffer;
  const saves = written[0]?.repairs;
  if (saves) await saveRows(books, session, load, root, keysOfRows(root, rootRows), "overwritten");
  // Not only for parents that exist: a repair may find the children of a parent that was deleted by hand.
  const ids = upsert && children.length > 0 ? idsOf(to, written) : undefined;
  for (const table of ids ? children.toReversed() : []) {
    const keys = keysOfIds(table, ids ?? []);
    if (saves) await saveRows(books, session, load, table, keys, "overwritten");
    await deleteRows(session, table, keys, engine);
  }
  for (const [index, table] of layout.tables.entries()) {
    const rows = buffers[index] as RowBuffer;
    if (to.insertOnly || (index === 0 && replaces))
      await upsertRows(session, table, rows, to.rowsPerInsert, index === 0 ? to.claims.unclaimed : undefined);
    else await copyRows(session, table, rows, engine);
  }
  if (sharing) await saveOwners(books, session, root, keysOfRows(root, rootRows), ownerOf(load, to), "all");
}
