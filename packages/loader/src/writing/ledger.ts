import { contentOf, formatStamp, keyOf, type Stamp } from "@mongo2yb/common/records";
import type { Checkpoint } from "../books/checkpoints.ts";
import { addLetters, type DeadLetter, deleteLetters, findLetters } from "../books/dead-letters.ts";
import { readShadows, type Shadow, saveShadows } from "../books/shadow.ts";
import type { Sql } from "../target/sql.ts";
import type { Destination } from "./destination.ts";
import { type Item, indexKeyOf, isChange, isDelete } from "./item.ts";

/** Enough names for a summary; collections with generated field names would otherwise grow the row without end. */
const MOST_TALLY_NAMES = 200;

/** What the books say about one batch's keys, and what the batch changes there. Lives within one transaction. */
export class Ledger {
  /** Whether the checkpoint's row needs more than the fence wrote. */
  dirty = false;
  private shadows = new Map<string, Shadow>();
  private letters = new Map<string, string | null>();

  constructor(
    private readonly to: Destination,
    private readonly sql: Sql,
    readonly checkpoint: Checkpoint,
  ) {}

  /** The items that are newer than what the target holds. During a first load that takes no look at any table. */
  async fresh(items: Item[]): Promise<Item[]> {
    const { books, load, plan } = this.to;
    const { shadowed, lettered, floor } = this.checkpoint;
    if (!shadowed && !lettered && items.every(({ stamp }) => !stamp || stamp.version >= floor)) return items;
    const keys = items.map((item) => this.keyOf(item));
    if (shadowed) this.shadows = await readShadows(books, this.sql, load, plan.topic, keys);
    if (lettered) this.letters = await findLetters(books, this.sql, load, plan.topic, keys);
    const fresh = items.filter((item, index) => !item.stamp || this.isFresh(item, item.stamp, keys[index] as string));
    const skipped = (batch: Item[]): number => batch.filter((item) => !item.swept && item.retry === undefined).length;
    this.count("stale", skipped(items) - skipped(fresh));
    return fresh.length === items.length ? items : fresh;
  }

  count(name: string, change: number): void {
    if (change === 0) return;
    const { tally } = this.checkpoint;
    const full = name.includes(":") && !(name in tally) && Object.keys(tally).length >= MOST_TALLY_NAMES;
    const counted = full ? `${name.slice(0, name.indexOf(":"))}:(other paths)` : name;
    tally[counted] = (tally[counted] ?? 0) + change;
    this.dirty = true;
  }

  /** Writes down what became of the items. Returns how many dead letters that made. */
  async record(items: Item[]): Promise<number> {
    const { books, load, plan } = this.to;
    const shadows = new Map<string, Shadow>();
    const letters: DeadLetter[] = [];
    for (const item of items) {
      if (item.rejected !== undefined) letters.push(this.letterOf(item, item.rejected));
      // The first load leaves no shadow, except for what could otherwise be counted twice.
      if (!item.stamp || (item.stamp.operation === "snapshot" && !item.dropped)) continue;
      const key = this.keyOf(item);
      const state = stateOf(item);
      shadows.set(key, { version: item.stamp.version, state });
      this.count("dropped", Number(state === "dropped") - Number(this.shadows.get(key)?.state === "dropped"));
      if (isChange(item)) this.count("changes", 1);
    }
    const settled =
      this.letters.size === 0 ? [] : items.map((item) => this.keyOf(item)).filter((key) => this.letters.has(key));
    if (shadows.size > 0) await saveShadows(books, this.sql, load, plan.topic, shadows, this.shadows.size === 0);
    if (settled.length > 0) await deleteLetters(books, this.sql, load, plan.topic, settled);
    await addLetters(books, this.sql, load, letters);
    this.raise("shadowed", shadows.size > 0);
    this.raise("lettered", letters.length > 0);
    return letters.length;
  }

  /** A record reflects every write up to its version, so of two with the same version either will do. */
  private isFresh(item: Item, stamp: Stamp, key: string): boolean {
    if (stamp.version < this.checkpoint.floor) return false;
    if (item.retry !== undefined) return this.letters.get(key) === formatStamp(stamp);
    const known = this.shadows.get(key);
    if (stamp.version !== known?.version) return stamp.version > (known?.version ?? "");
    // A sweep finds a row where the last record left none only if someone else has put it there.
    if (item.swept) return known.state === "deleted" || known.state === "dropped";
    // A repair or catch-up must be able to overwrite a damaged row, though the source has not changed. And a sweep's
    // delete only presumes that the document is gone: those that a rename brings come after it, with the same version.
    return item.offset < 0 || stamp.operation === "reread" || (known.state === "deleted" && !isDelete(item));
  }

  private raise(flag: "shadowed" | "lettered", needed: boolean): void {
    if (!needed || this.checkpoint[flag]) return;
    this.checkpoint[flag] = true;
    this.dirty = true;
  }

  private letterOf(item: Item, reason: string): DeadLetter {
    const { namespace, topic } = this.to.plan;
    return {
      key: this.keyOf(item),
      topic,
      partition: this.checkpoint.partition,
      offset: item.offset < 0 ? null : item.offset,
      namespace,
      recordKey: keyOf(item),
      value: item.original ?? contentOf(item),
      stamp: item.stamp ? formatStamp(item.stamp) : null,
      reason,
      retries: item.retry ?? 0,
    };
  }

  private keyOf(item: Item): string {
    return indexKeyOf(this.to, item, this.checkpoint.partition);
  }
}

function stateOf(item: Item): Shadow["state"] {
  if (item.rejected !== undefined) return "letter";
  if (item.dropped) return "dropped";
  return isDelete(item) ? "deleted" : "row";
}
