// The keywords of `$jsonSchema` that are about one value.

import { escapeName } from "@mongo2yb/common/ejson";
import type { ValueType } from "@mongo2yb/common/job";
import { quoteName, quoteText } from "@mongo2yb/common/postgres";
import type { FunctionCalls } from "../expressions/functions.ts";
import { hasJsonType, typedValue } from "../expressions/json-values.ts";
import { translatePattern } from "../expressions/pattern.ts";
import { anyOf, type ColumnPlace, familyOfColumn, type JsonPlace, type Place } from "../expressions/places.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { type Family, familyOf } from "../schema/families.ts";
import {
  documentOf,
  listOf,
  literalOf,
  type QueryDocument,
  type QueryValue,
  scalarOf,
  typesNamed,
} from "../schema/query-value.ts";

export interface KeywordScope {
  layout: CollectionLayout;
  calls: FunctionCalls;
  /** The condition may be negated, so one that is merely lenient will not do. */
  isAlternative: boolean;
}

type ValuePlace = ColumnPlace | JsonPlace;

/** Undefined if it has no translation, and `true` if the table keeps it by its nature. */
export function keywordCondition(
  keyword: string,
  schema: QueryDocument,
  place: Place,
  scope: KeywordScope,
): string | undefined {
  const value = schema.get(keyword);
  const text = scalarOf(value)?.text;
  if (keyword === "additionalProperties")
    return text === "true" ? "true" : text === "false" ? onlyNamedFields(schema, place, scope) : undefined;
  if (
    (keyword === "uniqueItems" && text === "false") ||
    (/^min(Items|Length|Properties)$/.test(keyword) && text === "0")
  )
    return "true";
  if (place.kind === "group" || place.kind === "child") {
    const shape = place.kind === "group" ? "object" : "array";
    if (keyword === "bsonType" || keyword === "type") return typesNamed(value).includes(shape) ? "true" : undefined;
    const position = place.kind === "child" && keyword === "maxItems" ? place.table.keyColumns.at(-1) : undefined;
    return position === undefined ? undefined : `${quoteName(position)} < ${text}`;
  }
  const test = (family: Family, condition: (sql: string) => string | undefined): string | undefined =>
    onValues(place, family, scope, condition);
  const isExclusive = (name: string): boolean => scalarOf(schema.get(name))?.text === "true";
  switch (keyword) {
    case "bsonType":
    case "type":
      return place.kind === "json"
        ? hasJsonType(place, typesNamed(value), scope.layout, scope.calls)
        : hasColumnType(place, typesNamed(value), scope);
    case "enum":
      return isOneOf(place, listOf(value), scope);
    case "minimum":
      return text && test("number", (sql) => `${sql} ${isExclusive("exclusiveMinimum") ? ">" : ">="} ${text}`);
    case "maximum":
      return text && test("number", (sql) => `${sql} ${isExclusive("exclusiveMaximum") ? "<" : "<="} ${text}`);
    case "multipleOf":
      return text && test("number", (sql) => `mod(${sql}::numeric, ${text}) = 0`);
    case "minLength":
    case "maxLength":
      return test("string", (sql) => `char_length(${sql}) ${keyword === "minLength" ? ">=" : "<="} ${text}`);
    case "pattern": {
      const translated = text === undefined ? undefined : translatePattern(text);
      return test("string", (sql) => translated && `${sql} ${translated.operator} ${quoteText(translated.pattern)}`);
    }
    case "minItems":
    case "maxItems":
      return test("array", (sql) =>
        `${place.kind === "json" ? "jsonb_array_length" : "cardinality"}(${sql}) ${keyword === "minItems" ? ">=" : "<="} ${text}`);
    case "uniqueItems":
      return test("array", (sql) => {
        const [takes, elements] =
          place.kind === "json" ? ["jsonb", "jsonb_array_elements"] : [place.column.castType, "unnest"];
        return scope.calls.callQuery(
          `SELECT NOT EXISTS (SELECT FROM ${elements}($1) AS t(element) GROUP BY element HAVING count(*) > 1)`,
          takes,
          sql,
        );
      });
    default:
      return undefined;
  }
}

function converts({ column: { source } }: ColumnPlace): boolean {
  return source.from === "field" && source.converts === true;
}

/** Applies a condition to the values of one family. */
function onValues(
  place: ValuePlace,
  family: Family,
  { layout, calls }: KeywordScope,
  condition: (sql: string) => string | undefined,
): string | undefined {
  if (place.kind === "column") {
    const isOfFamily = familyOfColumn(place.column, layout) === family;
    if (isOfFamily) return condition(place.column.rule.kind === "enum" ? `${place.sql}::text` : place.sql);
    // A declared type has made something else of the values that the rule is about.
    return converts(place) ? undefined : "true";
  }
  if (family === "number") return condition(calls.call("number", place.sql));
  return condition(
    `(CASE WHEN jsonb_typeof(${place.sql}) = '${family}' THEN ${family === "string" ? place.text : place.sql} END)`,
  );
}

function hasColumnType(
  place: ColumnPlace,
  types: ValueType[],
  { layout, isAlternative }: KeywordScope,
): string | undefined {
  const { sql, column } = place;
  const family = familyOfColumn(column, layout);
  if (converts(place) || (column.rule.kind === "text" && column.rule.only === undefined))
    return isAlternative ? undefined : "true";
  if (!types.some((type) => familyOf(type) === family)) return `${sql} IS NULL`;
  if (family === "objectId" && !types.includes("string")) return `${sql} ~ '^[0-9a-f]{24}$'`;
  const isWhole =
    family === "number" && column.rule.kind !== "integer" && !types.includes("double") && !types.includes("decimal");
  return isWhole ? `${sql} = trunc(${sql})` : "true";
}

function isOneOf(place: ValuePlace, values: QueryValue[], { layout, calls }: KeywordScope): string | undefined {
  const scalars = values.flatMap((value) => scalarOf(value) ?? []);
  if (scalars.length + values.filter((value) => value === null).length < values.length) return undefined;
  const among = (sql: string, literals: string[]): string => `${sql} IN (${literals.join(", ")})`;
  if (place.kind === "column") {
    const fitting = scalars.filter(({ family }) => family === familyOfColumn(place.column, layout));
    if (fitting.length > 0)
      return among(place.column.rule.kind === "enum" ? `${place.sql}::text` : place.sql, fitting.map(literalOf));
    return converts(place) ? undefined : `${place.sql} IS NULL`;
  }
  // Strings, booleans and null are the same in every encoding. The others are compared by value.
  const asJson = scalars.flatMap(({ family, text }) =>
    family === "string" ? [JSON.stringify(text)] : family === "bool" ? [text] : [],
  );
  const literals = [...asJson, ...(values.includes(null) ? ["null"] : [])].map(quoteText);
  const byValue = (["number", "date", "objectId"] as const).flatMap((family) => {
    const own = scalars.filter((scalar) => scalar.family === family);
    return own.length > 0 ? [`${among(typedValue(place, family, layout, calls).sql, own.map(literalOf))} IS TRUE`] : [];
  });
  return anyOf([literals.length > 0 ? among(place.sql, literals) : `${place.sql} IS NULL`, ...byValue]);
}

/** A table has no columns but its own, so there only `_extra` could take another field, and that must stay free for misfits. */
function onlyNamedFields(
  schema: QueryDocument,
  place: Place,
  { calls, isAlternative }: KeywordScope,
): string | undefined {
  if (schema.has("patternProperties") || (place.kind !== "json" && isAlternative)) return undefined;
  if (place.kind !== "json") return "true";
  const names = [...(documentOf(schema.get("properties"))?.keys() ?? [])].map((name) => quoteText(escapeName(name)));
  return `(CASE WHEN ${calls.call("type", place.sql)} = 'object' THEN (${place.sql}) - ARRAY[${names.join(", ")}]::text[] = '{}' END)`;
}
