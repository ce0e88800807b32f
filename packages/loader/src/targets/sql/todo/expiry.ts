import { displayName, dollarQuoted, quoteName, quoteTable, quoteText } from "@mongo2yb/common/postgres";
import { count } from "@mongo2yb/common/runtime";
import { translateFilter } from "../expressions/filters.ts";
import { FunctionCalls } from "../expressions/functions.ts";
import { typedValue } from "../expressions/json-values.ts";
import { allOf, anyOf, familyOfColumn, valuesAt } from "../expressions/places.ts";
import type { Indexed } from "../indexes/translate.ts";
import { snakePath } from "../mapping/column-names.ts";
import { profileAt } from "../schema/families.ts";
import { namedFields, withNamedFields } from "../schema/named-fields.ts";
import { fitName, withHash } from "../schema/names.ts";
import { parseQuery } from "../schema/query-value.ts";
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
        says: [
          heading,
          "Call this function every minute, for example with pg_cron:",
          schedule,
          ...doubts,
          ...(layout.jsonEncoding === "plain" ? ["In plain JSON, a string that looks like a date expires too."] : []),
        ],
        statements: [`CREATE OR REPLACE FUNCTION ${call} RETURNS bigint LANGUAGE sql AS ${dollarQuoted(body)}`],
        isWithheld: doubts.length > 0,
        functions: calls.functions,
      },
    ];
  });
}

/** Where the path leads through arrays, the earliest of its dates counts. */
function isBefore(
  { layout, collection }: Indexed,
  dotted: string,
  time: string,
  calls: FunctionCalls,
): string | undefined {
  const names = dotted.split(".");
  const isArray = (length: number): boolean =>
    Boolean(profileAt(collection.profile.root, names.slice(0, length).join("."))?.types.array);
  const throughArrays = names.flatMap((name, index) => (isArray(index + 1) ? [name, null] : [name]));
  const conditions = [names, throughArrays].flatMap((path) => {
    const { place, arrays } = valuesAt(layout, path);
    const isDate = place?.kind === "column" && familyOfColumn(place.column, layout) === "date";
    if (place?.kind !== "json" && !isDate) return [];
    const condition = `${place.kind === "json" ? typedValue(place, "date", layout, calls).sql : place.sql} < ${time}`;
    const { table } = place;
    if (!table.parent)
      return [arrays.length === 0 ? condition : `EXISTS (SELECT FROM ${arrays.join(", ")} WHERE ${condition})`];
    const parents = `SELECT ${quoteName(table.keyColumns[0] as string)} FROM ${[quoteTable(table), ...arrays].join(", ")}`;
    return [`${quoteName(layout.idColumn as string)} IN (${parents} WHERE ${condition})`];
  });
  return conditions.length > 0 ? anyOf([...new Set(conditions)]) : undefined;
}
