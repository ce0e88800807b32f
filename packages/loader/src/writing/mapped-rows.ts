import { type Mapper, type Note, Unmappable } from "../mapping/contract.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { becomesRows, type Item } from "./item.ts";

/** A batch as rows. */
export interface MappedRows {
  /** One for each table. */
  buffers: RowBuffer[];
  /** The batch, in which the items that the mapper refused are now rejected. */
  items: Item[];
  /** The item of each row of the root table. */
  written: Item[];
  /** By row of the root table, for the few that have any. */
  notes: Map<number, readonly Note[]>;
}

const SPARE_SETS = 6;
const LARGEST_SPARE_BYTES = 8 << 20;

/** Row buffers are used again, since fresh memory costs a page fault for every 4 KB written. One pool a thread. */
const spare: { mapper: Mapper; buffers: RowBuffer[] }[] = [];

export function mapRows(mapper: Mapper, batch: Item[]): MappedRows {
  const buffers = takeBuffers(mapper, batch);
  const rows: MappedRows = { buffers, items: batch, written: [], notes: new Map() };
  for (let index = 0; index < batch.length; index++) {
    const item = batch[index] as Item;
    if (!becomesRows(item)) continue;
    try {
      const notes = mapper.map(item, buffers);
      if (notes.length > 0) rows.notes.set(rows.written.length, notes);
      rows.written.push(item);
    } catch (error) {
      if (!(error instanceof Unmappable)) throw error;
      if (rows.items === batch) rows.items = [...batch];
      rows.items[index] = { ...item, rejected: error.message };
    }
  }
  return rows;
}

export function releaseRows(mapper: Mapper, { buffers }: MappedRows): void {
  if (buffers.some((buffer) => buffer.byteLength > LARGEST_SPARE_BYTES)) return;
  for (const buffer of buffers) buffer.clear();
  if (spare.push({ mapper, buffers }) > SPARE_SETS) spare.shift();
}

function takeBuffers(mapper: Mapper, batch: Item[]): RowBuffer[] {
  const index = spare.findIndex((set) => set.mapper === mapper);
  const reused = index < 0 ? undefined : spare.splice(index, 1)[0];
  return (
    reused?.buffers ?? mapper.newRows(batch.reduce((bytes, item) => bytes + item.valueEnd - item.keyStart + 16, 0))
  );
}
