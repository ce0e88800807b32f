import { savedRowsTable } from "@mongo2yb/loader";
import type { CollectionVerdict } from "../library/types.ts";
import { count, plural } from "../terminal/text.ts";
import { sumOf } from "../terminal/verdict-summary.ts";
import type { StoredLoad } from "./stored-load.ts";

export function isClean(verdicts: CollectionVerdict[]): boolean {
  return verdicts.every(
    ({ missing, extra, different, repaired, deadLetters }) =>
      deadLetters === 0 && missing + extra + different <= repaired,
  );
}

/** What making the tables match would destroy. */
export function lossOf(deleted: number, overwritten: number): string {
  return `delete ${plural(deleted, "row")} and overwrite ${count(overwritten)}`;
}

export function sinceCutover(at: string): string {
  return `Since the cutover at ${at}, the tables are the application's`;
}

/** Nobody should be sent to a repair without knowing what it costs. Undefined if there is nothing for it to do. */
export function repairAdvice(
  verdicts: CollectionVerdict[],
  { books, load }: StoredLoad,
  sampled: boolean,
): string | undefined {
  const loaded = verdicts.filter(({ table }) => table !== null);
  const [missing, extra, different] = [sumOf(loaded, "missing"), sumOf(loaded, "extra"), sumOf(loaded, "different")];
  if (missing + extra + different === 0) return undefined;
  const effect =
    `\`mongo2yb verify --repair\` would ${lossOf(extra, different)}, and add ${count(missing)}` +
    `${sampled ? ", in this sample alone" : ""}.`;
  const copies = extra + different > 0 ? ` It keeps a copy of each row that it takes in ${savedRowsTable(books)}.` : "";
  const warning = load.cutover ? `${sinceCutover(load.cutover.at)}, so these may be its own writes. ` : "";
  return warning + effect + copies;
}
