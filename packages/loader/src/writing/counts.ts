import type { Applied, EncodedBatch } from "../collection-store.ts";
import { type Item, isChange } from "../item.ts";
import type { Checkpoint } from "../state/checkpoint.ts";
import type { Shadow } from "../state/shadow.ts";
import { addTallies, type CountedNote, type Note, type Tally } from "../state/tally.ts";

/** Enough for a summary. Collections with generated field names would otherwise grow the checkpoint without end. */
const MOST_NOTES = 200;

/** What a batch did. */
export interface BatchResult extends Applied, Pick<EncodedBatch, "written" | "notes"> {
  /** The items that were left out for their versions. */
  stale: Item[];
  /** The items that left a shadow, each with the one that it replaced. */
  shadowed: { item: Item; before: Shadow | undefined; after: Shadow }[];
  deadLetters: number;
}

/** The checkpoint once a batch is written. A record that comes twice changes no count but `stale`. */
export function countBatch(before: Checkpoint, result: BatchResult): Checkpoint {
  const { written, replaced, removed, overwritten, shadowed } = result;
  const dropping = (shadow: Shadow | undefined): number => Number(shadow?.state === "dropped");
  const added: Tally = {
    // A sweep's deletes and retried dead letters are our own doing, and no records of the job.
    stale: result.stale.filter((item) => !item.swept && item.retry === undefined).length,
    changes: shadowed.filter(({ item }) => isChange(item)).length,
    dropped: shadowed.reduce((sum, change) => sum + dropping(change.after) - dropping(change.before), 0),
    overwritten,
    notes: newNotes(result),
  };
  return {
    ...before,
    written: before.written + written.length - replaced.size - removed,
    hasShadows: before.hasShadows || shadowed.length > 0,
    hasDeadLetters: before.hasDeadLetters || result.deadLetters > 0,
    tally: addTallies([before.tally, added], MOST_NOTES),
  };
}

/** A first read that finds its own row is a repeat, and was counted the first time. */
function newNotes({ notes, written, replaced }: BatchResult): CountedNote[] {
  const counts = new Map<Note, number>();
  for (const [position, ofDocument] of notes) {
    const isRepeat = replaced.has(position) && written[position]?.header?.operation === "snapshot";
    for (const note of ofDocument) {
      // That a column is filled from the source must be remembered whichever read shows it.
      if (!isRepeat || note.kind === "sourceFilled") counts.set(note, (counts.get(note) ?? 0) + 1);
    }
  }
  return [...counts].map(([note, count]) => ({ ...note, count }));
}
