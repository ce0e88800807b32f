import type { EncodedBatch } from "../../../collection-store.ts";
import { becomesRows, type Item } from "../../../item.ts";
import type { Note } from "../../../state/tally.ts";
import { type Mapper, Unmappable } from "../mapping/contract.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";

/** A batch as rows. A document's position is that of its row in the root table. */
export interface MappedRows extends EncodedBatch {
  /** One for each table. */
  readonly buffers: RowBuffer[];
}

const SPARE_SETS = 16;
const SPARE_BYTES = 24 << 20;
const LARGEST_SPARE_BYTES = 8 << 20;

/** Row buffers are used again, since fresh memory costs a page fault for every 4 KB written. One pool a thread. */
const spare: { mapper: Mapper; buffers: RowBuffer[] }[] = [];

export function mapRows(mapper: Mapper, batch: Item[]): MappedRows {
  const buffers = takeBuffers(mapper, batch);
  const written: Item[] = [];
  const notes = new Map<number, readonly Note[]>();
  let items = batch;
  for (let index = 0; index < batch.length; index++) {
    const item = batch[index] as Item;
    if (!becomesRows(item)) continue;
    try {
      const ofDocument = mapper.map(item, buffers);
      if (ofDocument.length > 0) notes.set(written.length, ofDocument);
      written.push(item);
    } catch (error) {
      if (!(error instanceof Unmappable)) throw error;
      if (items === batch) items = [...batch];
      items[index] = { ...item, rejected: error.message };
    }
  }
  return { buffers, items, written, notes, release: () => releaseBuffers(mapper, buffers) };
}

function releaseBuffers(mapper: Mapper, buffers: RowBuffer[]): void {
  if (buffers.some((buffer) => buffer.byteLength > LARGEST_SPARE_BYTES)) return;
  for (const buffer of buffers) buffer.clear();
  spare.push({ mapper, buffers });
  const bytesOf = (set: (typeof spare)[number]): number =>
    set.buffers.reduce((sum, { bytes }) => sum + bytes.length, 0);
  while (spare.length > SPARE_SETS || spare.reduce((sum, set) => sum + bytesOf(set), 0) > SPARE_BYTES) spare.shift();
}

function takeBuffers(mapper: Mapper, batch: Item[]): RowBuffer[] {
  const index = spare.findLastIndex((set) => set.mapper === mapper);
  const reused = index < 0 ? undefined : spare.splice(index, 1)[0];
  return (
    reused?.buffers ?? mapper.newRows(batch.reduce((bytes, item) => bytes + item.valueEnd - item.keyStart + 16, 0))
  );
}
