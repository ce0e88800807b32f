import { type Plan, type SourceCollection, sourceCollectionOf } from "@mongo2yb/common/job";
import { type CountedNote, mergeNotes, type Note } from "./tally.ts";

/** What the last command that could see the source found there, kept for those that cannot. */
export interface Inspection {
  /** All that the job's names match. */
  collections: SourceCollection[];
  /** By topic: the notes of the last whole comparison, and the load's own notes when that began. */
  comparisons: Record<string, { notes: readonly CountedNote[]; notesBefore: readonly CountedNote[] }>;
}

/** What the source had when the job was planned. */
export function inspectionOfPlan({ collections, skipped, views: definitions, uncopyable = [] }: Plan): Inspection {
  const copied = collections.map(({ name, kind, profile: { indexes, validator, options } }) => ({
    name,
    kind,
    indexes,
    validator,
    options,
  }));
  const views = skipped.map(({ name }) => ({
    name,
    kind: "view" as const,
    indexes: [],
    view: definitions?.find((view) => view.name === name),
  }));
  const listed = [...copied, ...views].map((found) => ({ ...found, hasUncopied: false }));
  return { collections: [...listed, ...uncopyable.map(sourceCollectionOf)], comparisons: {} };
}

/**
 * What holds for the rows now. The load's counts only grow, even once a column is added or a field is gone, so the
 * last whole comparison stands in for all that came before it.
 */
export function presentNotes(
  notes: readonly CountedNote[],
  comparison: Inspection["comparisons"][string] | undefined,
): CountedNote[] {
  const countBefore = ({ kind, path }: Note): number =>
    comparison?.notesBefore.find((note) => note.kind === kind && note.path === path)?.count ?? 0;
  return mergeNotes([...notes.filter((note) => note.count > countBefore(note)), ...(comparison?.notes ?? [])]);
}
