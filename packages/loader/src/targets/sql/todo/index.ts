import type { Caveat } from "@mongo2yb/common/api";
import { indexedOf } from "../indexes/translate.ts";
import { commented, type Entry, formatEntry, type TodoScope } from "./entry.ts";
import { expiryEntries } from "./expiry.ts";
import { geospatialEntries } from "./geospatial.ts";
import { gridFsEntries } from "./gridfs.ts";
import { promotionEntries } from "./promotion.ts";
import { referenceEntries } from "./references.ts";
import { textSearchEntries } from "./text-search.ts";

const HEADING = `What mongo2yb leaves to you. Read it, and remove what you do not want.
Run it after the cutover: a loader does not fill what it adds, and foreign keys would refuse changes that come out of order.
If it was run too early, drop the columns, tables and foreign keys that it added, and run it again.
A fall-back does not carry the columns and tables that it adds to MongoDB, so while you need one, write to _extra and the arrays too.
It goes by the indexes that the source had when it was written, so write it again if they have changed.
It runs as it is, can be run again, and deletes nothing.`;

/** The text of the file that `--todo` writes. */
export async function writeTodo(scope: TodoScope, caveats: Caveat[]): Promise<string> {
  const indexed = scope.collections.map((collection) => indexedOf(collection, scope.inspection));
  const sections: [string, Entry[]][] = [
    ["References", await referenceEntries(scope)],
    ["Rows that expire", indexed.flatMap(expiryEntries)],
    ["Text search", indexed.flatMap(textSearchEntries)],
    ["Geospatial search", indexed.flatMap(geospatialEntries)],
    ["Fields in _extra", await promotionEntries(scope)],
    ["GridFS", gridFsEntries(scope)],
    ["Views", viewEntries(scope)],
    ["Caveats", caveats.flatMap(caveatEntry)],
  ];
  const functions = sections.flatMap(([, entries]) => entries.flatMap((entry) => entry.functions ?? []));
  const statements = [...new Set(functions.map(({ sql }) => sql))];
  if (statements.length > 0)
    sections.unshift(["Functions", [{ says: ["The statements below call these."], statements }]]);
  const parts = sections.flatMap(([title, entries]) =>
    entries.length > 0 ? [commented(`== ${title} ==`), ...entries.map(formatEntry)] : [],
  );
  return `${[commented(HEADING), ...(parts.length > 0 ? parts : [commented("Nothing was found that is left to you.")])].join("\n\n")}\n`;
}

function viewEntries({ inspection }: TodoScope): Entry[] {
  return inspection.collections.flatMap(({ name, view }) =>
    view
      ? [{ says: [`${name} is a view on ${view.viewOn}. Write it in SQL from its pipeline:`, `  ${view.pipeline}`] }]
      : [],
  );
}

function caveatEntry({ kind, namespace, detail, sql }: Caveat): Entry[] {
  return sql === null ? [] : [{ says: [`${kind}: ${namespace}: ${detail}`], statements: [sql], isWithheld: true }];
}
