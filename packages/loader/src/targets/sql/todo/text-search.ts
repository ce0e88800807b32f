import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { FunctionCalls } from "../expressions/functions.ts";
import { columnsIn, type Place, placeOf, rowPlace } from "../expressions/places.ts";
import type { Indexed } from "../indexes/translate.ts";
import type { ValueRule } from "../mapping/contract.ts";
import { withHash } from "../schema/names.ts";
import type { Entry } from "./entry.ts";

/** MongoDB's languages by their codes. PostgreSQL has a configuration of each of these names. */
const LANGUAGES: Record<string, string> = {
  da: "danish",
  de: "german",
  en: "english",
  es: "spanish",
  fi: "finnish",
  fr: "french",
  hu: "hungarian",
  it: "italian",
  nb: "norwegian",
  nl: "dutch",
  pt: "portuguese",
  ro: "romanian",
  ru: "russian",
  sv: "swedish",
  tr: "turkish",
};
/** A `tsvector` holds 1 MB, and more text would make the row's insert fail. */
const MOST_CHARACTERS = 100_000;

/** For each text index, a full-text index on the same fields. */
export function textSearchEntries({ layout, collection }: Indexed): Entry[] {
  return collection.profile.indexes.flatMap(({ name, text }) => {
    if (!text) return [];
    const heading = `${collection.name}, index ${name}, on ${text.paths.join(", ")}.`;
    const language = Object.entries(LANGUAGES).find((names) => names.includes(text.language))?.[1] ?? "simple";
    const places = text.paths.flatMap(
      (path) =>
        placeOf(
          layout,
          path.split(".").filter((part) => part !== "$**"),
        ) ?? [],
    );
    const entries = layout.tables.flatMap((table): Entry[] => {
      const calls = new FunctionCalls(table.schema);
      const texts = places.flatMap((place) => (place.table === table ? textsAt(place, calls) : []));
      if (texts.length === 0) return [];
      const words = `to_tsvector('${language}', left(${texts.map((sql) => `coalesce(${sql}, '')`).join(" || ' ' || ")}, ${MOST_CHARACTERS}))`;
      const index = quoteName(withHash(`${table.name}_text`, [table.name, name]));
      const says = [
        `${heading} This one has no weights, and asks for all words where MongoDB asks for any. Query it by:`,
        `  ${words} @@ websearch_to_tsquery('${language}', 'your words')`,
      ];
      return [
        {
          says,
          statements: [`CREATE INDEX IF NOT EXISTS ${index} ON ${quoteTable(table)} USING gin (${words})`],
          functions: calls.functions,
        },
      ];
    });
    return entries.length > 0 ? entries : [{ says: [`${heading} No column holds text for it.`] }];
  });
}

function textsAt(place: Place, calls: FunctionCalls): string[] {
  if (place.kind === "json") return [place.text];
  const columns =
    place.kind === "column" ? [place.column] : columnsIn(place.kind === "group" ? place : rowPlace(place.table));
  return columns.flatMap(({ name, rule }) => {
    const isText = (each: ValueRule): boolean => each.kind === "text" && each.only !== "objectId";
    if (rule.kind === "array") return isText(rule.items) ? [calls.call("joined", `${quoteName(name)}::text[]`)] : [];
    return isText(rule) ? [quoteName(name)] : rule.kind === "json" ? [`${quoteName(name)}::text`] : [];
  });
}
