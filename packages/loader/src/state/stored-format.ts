// The JSON that every target keeps in its bookkeeping. Releases read each other's, so no name here may change, and a
// new field is optional. A field that an older release must not ignore needs a higher format in each target.
import {
  type StoredJson,
  storedCollectionPlan,
  storedIndex,
  storedJson,
  storedSettings,
  storedSource,
  storedView,
} from "@mongo2yb/common/job";
import { z } from "zod";
import type { Inspection } from "./inspection.ts";
import { type CountedNote, NOTE_KINDS, type Note, type Tally } from "./tally.ts";

/** Reads and writes the JSON that one table of the bookkeeping holds. */
export function bookkeepingJson<Value>(table: string): ReturnType<typeof storedJson<Value>> {
  return storedJson<Value>(
    `A row of the bookkeeping table \`${table}\``,
    "Restore the bookkeeping from a backup, or begin a new job with another migration.checkpoint.keyspace.",
  );
}

export const storedLoad = z.object({
  id: z.string(),
  epoch: z.number(),
  job: z.string(),
  planId: z.string(),
  transport: z.enum(["kafka", "direct"]),
  source: storedSource,
  sourceSettings: storedSettings,
  destination: storedSettings,
  mapping: storedSettings,
  deletes: z.enum(["apply", "ignore"]),
  group: z.string(),
  run: z.number(),
  followed: z.boolean(),
  cutover: z
    .object({
      at: z.string(),
      run: z.number(),
      overwrites: z.boolean(),
      fallback: z.enum(["recording", "finished", "abandoned"]).optional(),
    })
    .optional(),
});

export const storedCollection = z.object({
  plan: storedCollectionPlan,
  uuid: z.string().optional(),
  takenBy: z.string().optional(),
  finished: z
    .object({
      indexes: z.array(z.string()),
      skipped: z.array(z.object({ index: z.string(), reason: z.string() })),
      failures: z.record(z.string(), z.string()).optional(),
      builtFor: z.object({ indexes: z.array(storedIndex), validator: z.string().optional() }).optional(),
    })
    .optional(),
});

/** Counts by name, without those that are zero. A note's name is its kind, a colon and its path. */
const counts = z.record(z.string(), z.number());
type Counts = z.infer<typeof counts>;

const NOTE_PREFIXES: Record<Note["kind"], string> = {
  rawString: "rawString:",
  misfit: "misfit:",
  unforeseen: "unforeseen:",
  leftOut: "leftOut:",
  rounded: "rounded:",
  sourceFilled: "claimed:",
};

function encodeNotes(notes: readonly CountedNote[]): Counts {
  return Object.fromEntries(notes.map(({ kind, path, count }) => [NOTE_PREFIXES[kind] + path, count]));
}

function decodeNotes(stored: Counts): CountedNote[] {
  return Object.entries(stored).flatMap(([name, count]) => {
    const kind = NOTE_KINDS.find((candidate) => name.startsWith(NOTE_PREFIXES[candidate]));
    return kind ? [{ kind, path: name.slice(NOTE_PREFIXES[kind].length), count }] : [];
  });
}

const storedTally = z.codec(counts, z.custom<Tally>(), {
  decode: (stored) => {
    const { dropped = 0, stale = 0, changes = 0, replaced = 0 } = stored;
    return { dropped, stale, changes, overwritten: replaced, notes: decodeNotes(stored) };
  },
  encode: ({ notes, overwritten, ...totals }) => ({
    ...Object.fromEntries(Object.entries({ ...totals, replaced: overwritten }).filter(([, count]) => count !== 0)),
    ...encodeNotes(notes),
  }),
});

const storedComparison = z.codec(
  z.object({ notes: counts, tallyBefore: counts }),
  z.custom<Inspection["comparisons"][string]>(),
  {
    decode: ({ notes, tallyBefore }) => ({ notes: decodeNotes(notes), notesBefore: decodeNotes(tallyBefore) }),
    encode: ({ notes, notesBefore }) => ({ notes: encodeNotes(notes), tallyBefore: encodeNotes(notesBefore) }),
  },
);

const storedInspection = z.object({
  collections: z.array(
    z.object({
      name: z.string(),
      kind: z.enum(["collection", "view", "timeseries"]),
      indexes: z.array(storedIndex),
      validator: z.string().optional(),
      options: z.string().optional(),
      hasUncopied: z.boolean(),
      highestId: z.string().regex(/^\d+$/).optional(),
      whyUncopyable: z.string().optional(),
      isElsewhere: z.literal(true).optional(),
      view: storedView.optional(),
    }),
  ),
  comparisons: z.record(z.string(), storedComparison),
});

export const TALLY_JSON: StoredJson<Tally> = bookkeepingJson<Tally>("checkpoints")(storedTally);
export const INSPECTION_JSON: StoredJson<Inspection> = bookkeepingJson<Inspection>("inspections")(storedInspection);
