import { type Note, OTHER_PATHS } from "../../../state/tally.ts";
import { spareColumns, type TableLayout } from "../mapping/contract.ts";
import { FURTHER_PATHS } from "../mapping/notes.ts";
import type { MappedRows } from "./mapped-rows.ts";

/**
 * A user's table may have columns that no known field fills. They hold the user's own data, so an upsert leaves them
 * alone and `verify` does not compare them. Once a document has a field for one, it follows the source like any other.
 */
export class SourceFilledColumns {
  /** The columns that are still the user's. */
  readonly untouched: Set<string>;

  constructor(root: TableLayout) {
    this.untouched = new Set(spareColumns(root));
  }

  learn(notes: readonly Note[]): void {
    for (const { kind, path } of notes) {
      if (kind !== "sourceFilled") continue;
      // Past the limit on paths, it is no longer known which columns are meant.
      if (path === FURTHER_PATHS || path === OTHER_PATHS) this.untouched.clear();
      else this.untouched.delete(path);
    }
  }

  learnFromRows({ notes }: MappedRows): void {
    if (this.untouched.size > 0) for (const ofDocument of notes.values()) this.learn(ofDocument);
  }
}
