export const NOTE_KINDS = ["rawString", "misfit", "unforeseen", "leftOut", "rounded", "sourceFilled"] as const;

/** Something that happened to a document on its way in, which the summary counts by kind and path. */
export interface Note {
  /** `sourceFilled` has a column's name for its path: a field that the profile lacks has filled that column of the user's. */
  kind: (typeof NOTE_KINDS)[number];
  path: string;
}

/** A note, and how many documents had it. */
export interface CountedNote extends Note {
  count: number;
}

/** What a load counts besides its rows. */
export interface Tally {
  /** Documents that the transform dropped. */
  dropped: number;
  /** Records that were skipped, as the target had the same or a newer version. */
  stale: number;
  changes: number;
  /** Rows from elsewhere that were overwritten. */
  overwritten: number;
  notes: readonly CountedNote[];
}

export const EMPTY_TALLY: Tally = { dropped: 0, stale: 0, changes: 0, overwritten: 0, notes: [] };

/** The path under which notes are counted once there are too many others. */
export const OTHER_PATHS = "(other paths)";

/** Adds up the counts of equal notes. Once there are `most`, further paths are counted together for each kind. */
export function mergeNotes(notes: Iterable<CountedNote>, most = Number.POSITIVE_INFINITY): CountedNote[] {
  const merged: CountedNote[] = [];
  const byKind = new Map(NOTE_KINDS.map((kind) => [kind, new Map<string, CountedNote>()]));
  for (const { kind, path, count } of notes) {
    const byPath = byKind.get(kind) as Map<string, CountedNote>;
    const counted = byPath.has(path) || merged.length < most ? path : OTHER_PATHS;
    const known = byPath.get(counted) ?? { kind, path: counted, count: 0 };
    if (!byPath.has(counted)) merged.push(known);
    byPath.set(counted, known);
    known.count += count;
  }
  return merged;
}

export function addTallies(tallies: Tally[], mostNotes?: number): Tally {
  const sum = (field: Exclude<keyof Tally, "notes">): number =>
    tallies.reduce((total, tally) => total + tally[field], 0);
  return {
    dropped: sum("dropped"),
    stale: sum("stale"),
    changes: sum("changes"),
    overwritten: sum("overwritten"),
    notes: mergeNotes(
      tallies.flatMap(({ notes }) => notes),
      mostNotes,
    ),
  };
}

export function countsByPath(notes: readonly CountedNote[], kind: Note["kind"]): Record<string, number> {
  return Object.fromEntries(notes.filter((note) => note.kind === kind).map(({ path, count }) => [path, count]));
}
