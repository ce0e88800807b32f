// What `cutover --prepare` remembers of a collection, so that the cutover need only compare what has changed since.

import type { CollectionVerdict } from "@mongo2yb/common/api";
import type { StoredJson } from "@mongo2yb/common/job";
import { z } from "zod";
import { bookkeepingJson } from "./stored-format.ts";
import { type CountedNote, NOTE_KINDS } from "./tally.ts";

/** What a comparison has found so far. */
export interface Findings extends Omit<CollectionVerdict, "namespace" | "table"> {
  /** What the mapping noted about the documents. */
  notes: CountedNote[];
  /** The record keys of all that differs or is a dead letter. Null if they are too many, or some row has none. */
  keys: string[] | null;
}

/** A comparison goes through the documents, and then through each table in search of extra rows. */
export interface ComparisonProgress {
  findings: Findings;
  /** Missing while it is at the documents. */
  table?: number | undefined;
  /** As the source or the target gave it. */
  position: string;
}

/** What a comparison holds for. It says nothing of the tables once any of this has changed. */
export interface Baseline {
  /** ISO 8601 */
  at: string;
  /** The source's version at that time, if it has a clock. */
  version?: string | undefined;
  /** The job's newest run. */
  run: number;
  /** Digests of the tables' identity and layout, and of the transform's file with `cdc.deletes`. */
  tables: string;
  rules: string;
  /** Something in the target that could change the rows at that time, or since. */
  otherWriter?: string | undefined;
}

export interface FinishedComparison {
  /** When the comparison of all documents began and ended. */
  beganAt: string;
  endedAt: string;
  documents: number;
  /** Of that comparison, or of a later one of the documents that were written since. */
  baseline: Baseline;
  /** The root table had rows. */
  hadRows: boolean;
  /** As in `Findings`. */
  keys: string[] | null;
}

export interface Preparation {
  format: 1;
  finished?: FinishedComparison | undefined;
  /** Kept until all collections are done, so that a `--prepare` that is killed goes on from here. */
  underWay?:
    | {
        baseline: Baseline;
        notesBefore: CountedNote[];
        progress?: ComparisonProgress | undefined;
        findings?: Findings | undefined;
      }
    | undefined;
}

const MOST_KEYS = 20_000;
const MOST_KEY_CHARACTERS = 1 << 20;

/** All of these keys once, or null if they are too many to keep. */
export function mergeKeys(...lists: ((string | undefined)[] | null)[]): string[] | null {
  if (lists.includes(null)) return null;
  const keys = [...new Set(lists.flat())].map((key) => key ?? null);
  if (!keys.every((key) => key !== null)) return null;
  return keys.length <= MOST_KEYS && keys.reduce((sum, key) => sum + key.length, 0) <= MOST_KEY_CHARACTERS
    ? keys
    : null;
}

const keys = z.array(z.string()).nullable();
const notes = z.array(z.object({ kind: z.enum(NOTE_KINDS), path: z.string(), count: z.number() }));
const baseline = z.object({
  at: z.string(),
  version: z.string().optional(),
  run: z.number(),
  tables: z.string(),
  rules: z.string(),
  otherWriter: z.string().optional(),
});
const findings = z.object({
  compared: z.number(),
  missing: z.number(),
  extra: z.number(),
  different: z.number(),
  deadLetters: z.number(),
  dropped: z.number(),
  changing: z.number(),
  repaired: z.number(),
  examples: z.array(
    z.object({ kind: z.enum(["missing", "extra", "different"]), id: z.string(), path: z.string().optional() }),
  ),
  notes,
  keys,
});

export const PREPARATION_JSON: StoredJson<Preparation> = bookkeepingJson<Preparation>("preparations")(
  z.object({
    format: z.literal(1),
    finished: z
      .object({ beganAt: z.string(), endedAt: z.string(), documents: z.number(), baseline, hadRows: z.boolean(), keys })
      .optional(),
    underWay: z
      .object({
        baseline,
        notesBefore: notes,
        progress: z.object({ findings, table: z.number().optional(), position: z.string() }).optional(),
        findings: findings.optional(),
      })
      .optional(),
  }),
);
