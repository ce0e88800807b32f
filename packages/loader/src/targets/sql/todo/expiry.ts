import { count } from "@mongo2yb/common/runtime";
import { translateFilter } from "../expressions/filters.ts";
import { FunctionCalls } from "../expressions/functions.ts";
import { typedValue } from "../expressions/json-values.ts";
import { allOf, anyOf, familyOfColumn, type JsonPlace, jsonPlace, placeOf } from "../expressions/places.ts";
import type { Indexed } from "../indexes/translate.ts";
import { snakePath } from "../mapping/column-names.ts";
import { profileAt } from "../schema/families.ts";
import { namedFields, withNamedFields } from "../schema/named-fields.ts";
import { fitName, withHash } from "../schema/names.ts";
import { parseQuery } from "../schema/query-value.ts";
import { displayName, dollarQuoted, quoteName, quoteTable, quoteText } from "../sql.ts";
import type { Entry } from "./entry.ts";

/** For each TTL index, a function that deletes what MongoDB would have. Nothing calls it until the user schedules it. */
export function expiryEntries(indexed: Indexed): Entry[] {
  const { layout, collection, shared } = indexed;
  const [root] = layout.tables;
  const profile = withNamedFields(collection.profile.root, namedFields(collection.profile), true);
  return collection.profile.indexes.flatMap(({ name, keys: [key], expireAfterSeconds, partialFilter }): Entry[] => {
    if (expireAfterSeconds === undefined || !key) return [];
    const heading = `${collection.name}, index ${name}: documents expire ${count(expireAfterSeconds)} seconds after ${key.path}.`;
    const calls = new FunctionCalls(root.schema);
    const hasExpired = isBefore(indexed, key.path, `now() - ${expireAfterSeconds} * interval '1 second'`, calls);
    const query = parseQuery(partialFilter ?? "{}");
    const filter = query && translateFilter(query, { layout, table: root, profile, calls });
    if (hasExpired === undefined) return [{ says: [heading, `${displayName(root)} has no column of dates for it.`] }];

    const constants = root.columns.flatMap(({ name, source }) =>
      source.from === "constant" ? [`${quoteName(name)} = ${quoteText(source.text)}`] : [],
    );
    const conditions = [hasExpired, ...(filter && filter !== "true" ? [filter] : []), ...constants];
    const body = `\n  WITH expired AS (DELETE FROM ${quoteTable(root)} WHERE ${allOf(conditions)} RETURNING 1)\n  SELECT count(*) FROM expired\n`;
    // Another index on the field, or another job in the table, needs a function of its own.
    const usual = `expire_${snakePath([root.name, key.path])}`;
    const own =
      partialFilter !== undefined || constants.length > 0 ? withHash(usual, [name, constants]) : fitName(usual, name);
    const call = `${displayName({ schema: root.schema, name: own })}()`;
    const doubts = [
      filter === undefined && `Add its filter, which has no translation: ${partialFilter}`,
      shared &&
        constants.length === 0 &&
        "The table also has rows from elsewhere, which the function must be told to spare.",
    ].filter((doubt) => doubt !== false);
    const schedule = `  SELECT cron.schedule('* * * * *', ${quoteText(`SELECT ${call}`)});`;
    return [
      {
        says: [heading, "Call this function every minute, for example with pg_cron:", schedule, ...doubts],
        statements: [`CREATE OR REPLACE FUNCTION ${call} RETURNS bigint LANGUAGE sql AS ${dollarQuoted(body)}`],
        isWithheld: doubts.length > 0,
        functions: calls.functions,
      },
    ];
  });
}

/** Of an array of dates, the earliest counts. */
function isBefore(
  { layout, collection }: Indexed,
  path: string,
  time: string,
  calls: FunctionCalls,
): string | undefined {
  const place = placeOf(layout, path.split("."));
  if (place?.table !== layout.tables[0] || place.kind === "group" || place.kind === "child") return undefined;
  if (place.kind === "json") {
    const dateIn = (json: JsonPlace): string => `${typedValue(json, "date", layout, calls).sql} < ${time}`;
    if (!profileAt(collection.profile.root, path)?.types.array) return dateIn(place);
    const elements = `jsonb_array_elements(CASE WHEN jsonb_typeof(${place.sql}) = 'array' THEN ${place.sql} END)`;
    return anyOf([
      dateIn(place),
      `EXISTS (SELECT FROM ${elements} AS _array(_element) WHERE ${dateIn(jsonPlace(place.table, "_element"))})`,
    ]);
  }
  const { rule } = place.column;
  if (rule.kind === "array") return rule.items.kind === "timestamp" ? `${time} > ANY (${place.sql})` : undefined;
  return familyOfColumn(place.column, layout) === "date" ? `${place.sql} < ${time}` : undefined;
}
