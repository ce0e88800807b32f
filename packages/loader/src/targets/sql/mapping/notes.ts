import type { Note } from "../../../state/tally.ts";

const NO_NOTES: readonly Note[] = Object.freeze([]);
/** Field names can be data, so there may be no end of them. The rest of each kind are counted under `*`. */
const MAX_PATHS = 200;
export const FURTHER_PATHS = "*";

/** Collects the notes on one document after another, each at most once. */
export class NoteCollector {
  private readonly known = new Map<Note["kind"], Map<string, Note>>();
  private readonly current = new Set<Note>();

  add(kind: Note["kind"], path: string): void {
    const paths = this.known.get(kind) ?? new Map<string, Note>();
    this.known.set(kind, paths);
    const counted = paths.has(path) || paths.size < MAX_PATHS ? path : FURTHER_PATHS;
    const note = paths.get(counted) ?? Object.freeze({ kind, path: counted });
    paths.set(counted, note);
    this.current.add(note);
  }

  /** Returns the notes since the last call. */
  take(): readonly Note[] {
    if (this.current.size === 0) return NO_NOTES;
    const notes = [...this.current];
    this.current.clear();
    return notes;
  }
}
