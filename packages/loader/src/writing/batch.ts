import { isDeepStrictEqual } from "node:util";
import { reached } from "@mongo2yb/common/runtime";
import type { BatchTransaction, EncodedBatch } from "../collection-store.ts";
import { type Item, isChange, isDelete } from "../item.ts";
import type { Checkpoint, OffsetRange } from "../state/checkpoint.ts";
import { refuseEnded } from "../state/load.ts";
import { BatchState } from "./batch-state.ts";
import { type BatchResult, countBatch } from "./counts.ts";
import type { Destination } from "./destination.ts";

export interface Batch {
  /** Missing for an out-of-band write, which takes the fence without moving it. */
  offsets: OffsetRange | undefined;
  encoded: EncodedBatch;
  /** Expect keys that the target already has. */
  upsert: boolean;
}

export interface Outcome extends BatchResult {
  changesAfterCutover: number;
}

/** The body of a batch's transaction: the fence first, then rows, shadows, dead letters and counts. */
export async function writeBatch(transaction: BatchTransaction, to: Destination, batch: Batch): Promise<Outcome> {
  const expected = batch.encoded.written.length;
  const fenced = await transaction.fence(batch.offsets, expected);
  reached("fenced");
  // A cutover writes to every checkpoint, so none can come between this and the commit.
  if (fenced.cutOver) refuseEnded(await to.state.readLoad(to.load));
  let { encoded } = batch;
  const goOnWith = (items: Item[]): void => {
    if (items === encoded.items) return;
    if (encoded !== batch.encoded) encoded.release();
    encoded = to.store.encode(items);
  };
  try {
    const state = await BatchState.read(transaction, to, fenced, encoded.items);
    goOnWith(state.fresh);
    goOnWith(await withoutSpared(transaction, encoded));
    goOnWith(withRejected(encoded.items, await transaction.findConflicts(encoded)));
    const { items, written, notes } = encoded;
    const gone = items.filter((item) => losesRow(to, item, fenced));
    const applied = await transaction.apply(encoded, gone, batch.upsert);
    const result: BatchResult = { ...applied, ...(await state.save(items)), written, notes };
    const counted = countBatch({ ...fenced, written: fenced.written - expected }, result);
    if (!isDeepStrictEqual(counted, fenced)) await transaction.saveCheckpoint(counted);
    reached("rowsWritten");
    return {
      ...result,
      changesAfterCutover: fenced.cutOver ? items.filter((item) => isChange(item) && !item.retry).length : 0,
    };
  } finally {
    if (encoded !== batch.encoded) encoded.release();
  }
}

/** After a cutover, some items may only add a row. This leaves out those that would change or delete one. */
async function withoutSpared(transaction: BatchTransaction, encoded: EncodedBatch): Promise<Item[]> {
  const { items, written } = encoded;
  if (!items.some(({ onlyIfMissing }) => onlyIfMissing)) return items;
  const existing = await transaction.findExisting(encoded);
  const adding = new Set(written.filter((_, position) => !existing.has(position)));
  return items.filter((item) => !item.onlyIfMissing || item.rejected !== undefined || adding.has(item));
}

function withRejected(items: Item[], reasons: Map<Item, string>): Item[] {
  if (reasons.size === 0) return items;
  return items.map((item) => (reasons.has(item) ? { ...item, rejected: reasons.get(item) } : item));
}

/** The document was deleted, or is now dropped or set aside. */
function losesRow(to: Destination, item: Item, { cutOver }: Checkpoint): boolean {
  return (
    isDelete(item) || (item.dropped && item.header?.operation !== "snapshot") || (!cutOver && outdatesRow(to, item))
  );
}

/**
 * A document whose new state is set aside must not go on showing its old one, nor hold on to a unique value that
 * another has taken over. In a user's table the row stays, since a delete may cascade there.
 */
export function outdatesRow({ store }: Destination, { rejected, header, keepsRow }: Item): boolean {
  if (rejected === undefined || keepsRow || store.isUsersTable) return false;
  return header?.operation === "change" || header?.operation === "reread";
}
