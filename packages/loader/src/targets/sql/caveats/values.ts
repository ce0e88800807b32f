import type { Caveat } from "@mongo2yb/common/api";
import type { PathProfile } from "@mongo2yb/common/job";
import { displayName, type Engine, quoteTable } from "@mongo2yb/common/postgres";
import { hasDataName } from "@mongo2yb/common/profile";
import { someOf } from "@mongo2yb/common/runtime";
import { type CountedNote, countsByPath, type Note } from "../../../state/tally.ts";
import { type CollectionLayout, tableOfPath } from "../mapping/contract.ts";
import { losesScale } from "../rows/row-keys.ts";

const PATHS_SHOWN = 20;

/** No counts, so that every command says the same however much of the collection it has seen. */
export function valueCaveats(
  layout: CollectionLayout,
  root: PathProfile,
  notes: CountedNote[],
  engine: Engine,
): Caveat[] {
  const { namespace } = layout;
  const pathsOf = (kind: Note["kind"]): string[] => Object.keys(countsByPath(notes, kind)).sort();
  const unscaled = layout.tables.flatMap((table) =>
    table.columns.filter((column) => losesScale(column, engine)).map(({ name }) => `${table.name}.${name}`),
  );
  // Caveats go into reports and onto screens. The summary of a load has every name.
  const listOf = (paths: string[]): string => {
    const shown = paths.filter((path) => unscaled.includes(path) || !hasDataName(path, root));
    const hidden = paths.length - shown.length;
    return [
      ...(shown.length > 0 ? [someOf(shown, PATHS_SHOWN)] : []),
      ...(hidden > 0 ? ["fields whose names may be data"] : []),
    ].join(", and ");
  };
  const caveat = (kind: Caveat["kind"], what: string, paths: string[], sql: string | null = null): Caveat[] =>
    paths.length > 0 ? [{ kind, namespace, detail: `${what}: ${listOf(paths)}`, sql }] : [];
  const leftOut = layout.tables.flatMap((table) =>
    caveat(
      "left-out",
      `fields LEFT OUT, as ${displayName(table)} has no column for them and no _extra`,
      pathsOf("leftOut").filter((path) => tableOfPath(path, layout) === table),
      layout.onMisfit === "extra" ? `ALTER TABLE ${quoteTable(table)} ADD COLUMN _extra jsonb` : null,
    ),
  );
  const rawStrings = 'some strings hold NUL or invalid UTF-8, and are stored as {"$rawString": base64}';
  return [
    ...leftOut,
    ...caveat("rounded", "values rounded to their declared type", pathsOf("rounded")),
    ...caveat(
      "info",
      "YugabyteDB keeps the value but not the trailing zeros in these numeric columns, so 19.90 reads as 19.9",
      unscaled,
    ),
    ...caveat("info", "values that did not fit their column, kept in _extra", pathsOf("misfit")),
    ...caveat("info", "fields without a column, kept in _extra", pathsOf("unforeseen")),
    ...(pathsOf("rawString").length > 0 ? [{ kind: "info" as const, namespace, detail: rawStrings, sql: null }] : []),
  ];
}
