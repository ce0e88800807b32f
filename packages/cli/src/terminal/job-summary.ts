import type { CollectionResult, JobResult, LoadOptions } from "@mongo2yb/common/api";
import { count, oneLine, plural, withoutDatabase } from "@mongo2yb/common/runtime";
import { renderCaveats } from "./caveats.ts";
import { type Column, renderTable } from "./table.ts";
import { wrap } from "./text.ts";
import { renderUsage } from "./usage.ts";

const PATHS_SHOWN = 8;

/** The caveats name the paths; these lines say how many documents each affects. */
const BY_PATH = {
  misfits: "misfits",
  unforeseen: "unforeseen fields",
  leftOut: "left out",
  rounded: "rounded",
} as const;

export function counted(
  title: string,
  field: "read" | "written" | "deadLetters" | "dropped" | "changes" | "lag",
): Column<CollectionResult> {
  return { title, cell: (collection) => count(collection[field]) };
}

export const COLLECTION: Column<{ namespace: string }> = {
  title: "Collection",
  cell: ({ namespace }) => namespace,
  shorter: ({ namespace }) => withoutDatabase(namespace),
  isText: true,
};

/** A list under a result, one dash an entry. */
export function listOf(entries: string[], width: number): string[] {
  return entries.map((entry) => wrap(`- ${oneLine(entry)}`, width));
}

/** What `migrate`, `extract` and `load` end with. */
export function renderJob(result: JobResult, width: number, { follow }: LoadOptions): string {
  const { collections } = result;
  const any = (field: "dropped" | "changes"): boolean => collections.some((collection) => collection[field]);
  const loaded = collections.some(({ written }) => written !== null);
  const columns: Column<CollectionResult>[] = [
    COLLECTION,
    {
      title: loaded ? "Table" : "Topic",
      cell: ({ table, topic }) => table ?? topic ?? "",
      isText: true,
      optional: true,
    },
    counted("Read", "read"),
    ...(loaded ? [counted("Written", "written"), counted("Dead letters", "deadLetters")] : []),
    ...(any("dropped") ? [counted("Dropped", "dropped")] : []),
    ...(any("changes") ? [counted("Changes", "changes")] : []),
  ];
  // With a target, they are among the caveats.
  const skipped = loaded ? [] : result.skipped.map(({ name, reason }) => `${name} was skipped: ${reason}`);
  const notes = listOf([...collections.flatMap(notesOf), ...skipped, ...result.problems], width);
  return [
    renderTable(columns, collections, width),
    ...(notes.length > 0 ? ["", ...notes] : []),
    "",
    ...renderUsage(result, width),
    ...renderCaveats(result.caveats, width),
    wrap([conclusionOf(result, follow === true), result.staleness].filter(Boolean).join("\n"), width),
  ].join("\n");
}

function notesOf(collection: CollectionResult): string[] {
  const { namespace, childTables, rawStrings, stale, unmarked } = collection;
  const byPath = Object.entries(BY_PATH).map(([field, meaning]) => {
    const paths = Object.entries(collection[field as keyof typeof BY_PATH]).sort(([, a], [, b]) => b - a);
    const more = paths.length > PATHS_SHOWN ? `, and ${paths.length - PATHS_SHOWN} more` : "";
    return (
      paths.length > 0 &&
      `${meaning}, in this many documents: ${paths
        .slice(0, PATHS_SHOWN)
        .map(([path, times]) => `${path} (${count(times)})`)
        .join(", ")}${more}`
    );
  });
  const notes = [
    childTables.length > 0 && `child tables ${childTables.join(", ")}`,
    rawStrings && `${plural(rawStrings, "document")} with a string stored as $rawString`,
    stale && `${plural(stale, "stale or repeated record")} skipped`,
    unmarked &&
      `${plural(unmarked, "document")} without a usable value in the incremental field, which incremental runs cannot follow`,
    ...byPath,
  ];
  return notes.flatMap((note) => (note ? [`${namespace}: ${note}`] : []));
}

function conclusionOf(
  { job, phase, alreadyComplete, collections, problems, cutoverAt }: JobResult,
  follow: boolean,
): string {
  const sum = (field: "read" | "written" | "deadLetters"): number =>
    collections.reduce((total, collection) => total + (collection[field] ?? 0), 0);
  const letters = sum("deadLetters");
  const loaded = collections.some(({ written }) => written !== null);
  const sentences = [
    alreadyComplete && problems.length === 0 && `The job "${job}" was already complete, so nothing was copied.`,
    phase === "following" &&
      !follow &&
      problems.length === 0 &&
      "Done up to the job's position; later changes need --follow.",
    problems.length > 0 && "The counts do NOT agree.",
    letters > 0 && `${plural(letters, "dead letter")}: see \`mongo2yb dead-letters list\`.`,
  ].filter(Boolean);
  if (sentences.length > 0) return sentences.join(" ");
  if (collections.length === 0 && !follow) return "Done: there was no collection to copy.";
  if (follow) return cutoverAt ? "Stopped." : "Stopped. Run the same command again to go on.";
  return loaded
    ? `Done: the target has ${plural(sum("written"), "document")}.`
    : `Done: ${plural(sum("read"), "document")} published.`;
}
