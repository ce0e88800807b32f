import { elements } from "./bson.ts";

const SLOT_BITS = 12;
const SLOTS = 1 << SLOT_BITS;
/** Keeps the table at most half full. Documents with more names are compared by their text. */
const MAX_HASHES = SLOTS / 2;
const MAX_GENERATION = 2 ** 30 - 1;

/** Finds repeated field names from their hashes, and looks at the names themselves only where two hashes agree. */
export class RepeatedNames {
  found = false;
  /** How many names the documents that are still open have shown. */
  count = 0;
  private readonly hashes = new Int32Array(MAX_HASHES);
  /** Pairs of a generation and a hash. A new generation for each document empties the table without touching it. */
  private readonly table = new Int32Array(2 * SLOTS);
  private generation = 0;

  reset(): void {
    this.found = false;
    this.count = 0;
  }

  add(hash: number): void {
    if (this.count < MAX_HASHES) this.hashes[this.count] = hash;
    this.count++;
  }

  /** Checks and forgets the names of the document at `start`, which was opened when `count` was `first`. */
  close(bson: Buffer, start: number, first: number): void {
    if (this.count > MAX_HASHES || this.hashesRepeat(first)) this.found ||= namesRepeat(bson, start);
    this.count = first;
  }

  private hashesRepeat(first: number): boolean {
    const { hashes, table, count } = this;
    const generation = this.nextGeneration();
    for (let index = first; index < count; index++) {
      const hash = hashes[index] as number;
      let slot = hash >>> (32 - SLOT_BITS);
      for (; table[2 * slot] === generation; slot = (slot + 1) & (SLOTS - 1)) {
        if (table[2 * slot + 1] === hash) return true;
      }
      table[2 * slot] = generation;
      table[2 * slot + 1] = hash;
    }
    return false;
  }

  private nextGeneration(): number {
    if (this.generation === MAX_GENERATION) {
      this.table.fill(0);
      this.generation = 0;
    }
    return ++this.generation;
  }
}

function namesRepeat(bson: Buffer, start: number): boolean {
  const seen = new Set<string>();
  for (const { name } of elements(bson, start, "latin1")) {
    if (seen.has(name)) return true;
    seen.add(name);
  }
  return false;
}
