// Giving a column to a field that came too late for the profile, and so is in `_extra`.

import type { PathProfile } from "@mongo2yb/common/job";
import { displayName, quoteName, quoteTable, quoteText } from "@mongo2yb/common/postgres";
import { hasDataName } from "@mongo2yb/common/profile";
import { count, plural } from "@mongo2yb/common/runtime";
import { presentNotes } from "../../../state/inspection.ts";
import { FunctionCalls } from "../expressions/functions.ts";
import { typedValue } from "../expressions/json-values.ts";
import { fieldPlace, type JsonPlace, jsonPlace } from "../expressions/places.ts";
import { profileOfValues } from "../finishing/late-profile.ts";
import { arrayPathOf, type CollectionLayout, tableOfPath } from "../mapping/contract.ts";
import { type Family, mainFamily } from "../schema/families.ts";
import { conditionally, type Entry, freeColumnName, regclass, type TodoScope } from "./entry.ts";

const MOST_FIELDS = 20;
/** The statements for a rarer field are commented out. */
const COMMON_SHARE = 0.01;
export async function promotionEntries(scope: TodoScope): Promise<Entry[]> {
  const { collections, tallies, inspection, pool, context } = scope;
  const entries: Entry[] = [];
  for (const { plan, layout, oids } of collections) {
    if (!pool || !oids) continue;
    const notes = presentNotes(tallies.get(plan.topic)?.notes ?? [], inspection.comparisons[plan.topic]);
    const commonest = notes
      .filter(({ kind, path }) => kind === "unforeseen" && !hasDataName(path, plan.profile.root))
      .sort((a, b) => b.count - a.count || (a.path < b.path ? -1 : 1));
    for (const table of layout.tables) {
      const extra = table.columns.find(({ source, castType }) => source.from === "extra" && castType === "jsonb");
      const own = commonest.filter(({ path }) => tableOfPath(path, layout) === table).slice(0, MOST_FIELDS);
      if (!extra || own.length === 0) continue;
      const paths = own.map(({ path }) => path.split(".").slice(arrayPathOf(table, layout.tables).length));
      const places = paths.map((path) =>
        path.reduce(
          (place, name) => fieldPlace(layout, place, name) as JsonPlace,
          jsonPlace(table, quoteName(extra.name)),
        ),
      );
      const counting = `SELECT ARRAY[count(*), ${places.map(({ sql }) => `count(${sql})`).join(", ")}]::float8[] AS counts FROM ${quoteTable(table)}`;
      const [rows = 0, ...counts] = (await pool.runLong<{ counts: number[] }>(counting, context))[0]?.counts ?? [];
      const columns = [...table.columns];
      for (const [index, place] of places.entries()) {
        const [path, having] = [paths[index] as string[], counts[index] ?? 0];
        if (having === 0) continue;
        const name = freeColumnName({ ...table, columns }, path);
        columns.push({ ...extra, name });
        entries.push({
          says: [
            `${plan.name}.${own[index]?.path} is in ${count(having)} of the ${plural(rows, "row")} of ${displayName(table)}. This copies it to a column, and leaves it in _extra too, with any index that it has there.`,
          ],
          ...copyToColumn(place, name, await profileOfValues(place, pool, context), layout),
          isWithheld: having < COMMON_SHARE * rows,
        });
      }
    }
  }
  return entries;
}

/** A value of another type than the column's gives NULL. */
function copyToColumn(
  place: JsonPlace,
  name: string,
  profile: PathProfile | undefined,
  layout: CollectionLayout,
): Pick<Entry, "statements" | "functions"> {
  const { table, sql, text } = place;
  const calls = new FunctionCalls(table.schema);
  const family = mainFamily(profile, 0.9);
  const typed = (): string => typedValue(place, family, layout, calls).sql;
  const conversions: Partial<Record<Family, () => [string, string]>> = {
    string: () => ["text", `CASE WHEN jsonb_typeof(${sql}) = 'string' THEN ${text} END`],
    bool: () => ["boolean", `CASE WHEN jsonb_typeof(${sql}) = 'boolean' THEN (${text})::boolean END`],
    number: () => ["numeric", typed()],
    date: () => ["timestamptz", typed()],
    objectId: () => [layout.style?.namesCollation ? 'text COLLATE "C"' : "text", typed()],
  };
  const [type, value] = (family && conversions[family]?.()) ?? ["jsonb", sql];
  // Only a column that is new is filled, since the application may have changed one that is there.
  const statement = conditionally([
    `NOT EXISTS (SELECT FROM pg_attribute WHERE attrelid = ${regclass(table)} AND attname = ${quoteText(name)})`,
    `ALTER TABLE ${quoteTable(table)} ADD COLUMN ${quoteName(name)} ${type}`,
    `UPDATE ${quoteTable(table)} SET ${quoteName(name)} = ${value} WHERE ${sql} IS NOT NULL`,
  ]);
  return { statements: [statement], functions: calls.functions };
}
