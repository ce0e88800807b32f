import type { CollectionVerdict } from "@mongo2yb/common/api";
import type { SourceKind } from "@mongo2yb/common/job";
import { count, plural } from "@mongo2yb/common/runtime";
import { type OpenLoad, sinceCutover } from "@mongo2yb/loader";

export type VerdictCount = Exclude<keyof CollectionVerdict, "namespace" | "table" | "examples">;

export function sumOf(verdicts: CollectionVerdict[], ...fields: VerdictCount[]): number {
  return verdicts.reduce((total, verdict) => fields.reduce((sum, field) => sum + verdict[field], total), 0);
}

export function isClean(verdicts: CollectionVerdict[]): boolean {
  return verdicts.every(
    ({ missing, extra, different, repaired, deadLetters }) =>
      deadLetters === 0 && missing + extra + different <= repaired,
  );
}

export function allEqual(documents: number): string {
  return documents === 1 ? "the only document equals its row" : `all ${count(documents)} documents equal their rows`;
}

/** What making the tables match would destroy. */
export function lossOf(deleted: number, overwritten: number): string {
  return `delete ${plural(deleted, "row")} and overwrite ${count(overwritten)}`;
}

/** Nobody should be sent to a repair without knowing what it costs. Undefined if there is nothing for it to do. */
export function repairAdvice(
  verdicts: CollectionVerdict[],
  { target, load }: OpenLoad,
  sampled: boolean,
): string | undefined {
  const loaded = verdicts.filter(({ table }) => table !== null);
  const [missing, extra, different] = [sumOf(loaded, "missing"), sumOf(loaded, "extra"), sumOf(loaded, "different")];
  if (missing + extra + different === 0) return undefined;
  const effect =
    `\`mongo2yb verify --repair\` would ${lossOf(extra, different)}, and add ${count(missing)}` +
    `${sampled ? ", in this sample alone" : ""}.`;
  const copies =
    extra + different > 0 ? ` It keeps a copy of each row that it takes in ${target.savedRows.table}.` : "";
  const warning = load.cutover ? `${sinceCutover(load.cutover)}, so these may be its own writes. ` : "";
  return warning + effect + copies;
}

const OBSTACLES: Partial<Record<SourceKind, string>> = {
  events: "The rows may have newer events than the files, if you have removed files that were loaded. Put those back.",
  files: "A file may have two documents with one _id. Remove one, and run `mongo2yb migrate --catch-up`.",
};

/** Why a repair may have failed. Undefined if it has left nothing. */
export function adviceAfterRepair(verdicts: CollectionVerdict[], source: SourceKind): string | undefined {
  const loaded = verdicts.filter(({ table }) => table !== null);
  if (sumOf(loaded, "missing", "extra", "different") <= sumOf(loaded, "repaired")) return undefined;
  if (sumOf(loaded, "deadLetters") > 0)
    return "The dead letters tell why. If one names a foreign key or another rule that you added, drop that until the cutover.";
  return OBSTACLES[source] ?? "Two documents may claim one row, or a trigger may change what is written.";
}
