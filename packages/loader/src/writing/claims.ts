import type { Tally } from "../books/checkpoints.ts";
import { spareColumns, type TableLayout } from "../mapping/contract.ts";
import type { MappedRows } from "./mapped-rows.ts";

const CLAIMED = "claimed:";
/** What notes and tallies call the names past their limit. */
const ALL_OTHERS = ["*", "(other paths)"];

/**
 * Knows which spare columns no document has had a field for. Those hold the user's own data, so an upsert leaves them
 * alone and `verify` does not compare them. Once claimed, a column follows the documents like any other.
 */
export class Claims {
  readonly unclaimed: Set<string>;

  constructor(root: TableLayout) {
    this.unclaimed = new Set(spareColumns(root));
  }

  learnFromTally(tally: Tally): void {
    if (this.unclaimed.size === 0) return;
    for (const name of Object.keys(tally)) if (name.startsWith(CLAIMED)) this.claim(name.slice(CLAIMED.length));
  }

  learnFromRows({ notes }: MappedRows): void {
    if (this.unclaimed.size === 0) return;
    for (const { kind, path } of [...notes.values()].flat()) if (kind === "claimed") this.claim(path);
  }

  private claim(column: string): void {
    if (ALL_OTHERS.includes(column)) this.unclaimed.clear();
    else this.unclaimed.delete(column);
  }
}
