// The values of a field that refers to a collection, in the form and type of that collection's id column.

import type { Reference } from "@mongo2yb/common/job";
import { quoteTable } from "@mongo2yb/common/postgres";
import { textAt } from "../expressions/json-values.ts";
import { type ColumnPlace, type JsonPlace, valuesAt } from "../expressions/places.ts";
import { type CollectionLayout, type ColumnLayout, idColumnOf, type TableLayout } from "../mapping/contract.ts";

export interface ReferringValues {
  table: TableLayout;
  /** The table, and for each array on the way the function that takes it apart. */
  from: string;
  /** For each of those arrays, the element's index from 0. */
  positions: string[];
  /** NULL for a value that is not of the ids' type. */
  value: string;
  /** Set if a foreign key can be put on the column that has the values. */
  column: string | undefined;
  /** That column is still waiting for its type. */
  isUntyped: boolean;
}

/** Undefined if no column holds the field. */
export function referringValues(
  layout: CollectionLayout,
  path: Reference["path"],
  to: CollectionLayout,
): ReferringValues | undefined {
  const { place, arrays } = valuesAt(layout, path);
  const id = idColumnOf(to.tables[0]);
  if (!id || (place?.kind !== "column" && place?.kind !== "json")) return undefined;
  const value = place.kind === "json" ? idInJson(place, layout, to, id) : idInColumn(place, id);
  if (value === undefined) return undefined;
  return {
    table: place.table,
    from: [quoteTable(place.table), ...arrays].join(", "),
    positions: arrays.map((_, index) => `_number${index + 1} - 1`),
    value,
    isUntyped: place.column?.untyped === true,
    column: value === place.sql && arrays.length === 0 ? place.column?.name : undefined,
  };
}

function idInColumn({ sql, column: { rule } }: ColumnPlace, id: ColumnLayout): string | undefined {
  if (rule.kind === id.rule.kind) return sql;
  const isNumber = ["integer", "float", "numeric"].includes(rule.kind);
  if (id.rule.kind === "text")
    return rule.kind === "uuid" || rule.kind === "integer"
      ? `${sql}::text`
      : isNumber
        ? wholeDigits(`${sql}::numeric::text`)
        : undefined;
  return isNumber && id.rule.kind !== "uuid"
    ? `${wholeDigits(`${sql}::numeric::text`)}::bigint`
    : fromText(`${sql}::text`, id);
}

function idInJson(
  place: JsonPlace,
  { jsonEncoding }: CollectionLayout,
  { idType }: CollectionLayout,
  id: ColumnLayout,
): string {
  const wrapped = (...names: string[]): string => textAt(place, names).sql;
  if (idType === "uuid" || idType === "legacyUuid") {
    const base64 = wrapped("$binary", "base64");
    const uuid = `CASE WHEN ${base64} ~ '^[A-Za-z0-9+/]{22}==$' THEN encode(decode(${base64}, 'base64'), 'hex')::uuid END`;
    return id.rule.kind === "text" ? `(${uuid})::text` : uuid;
  }
  if (idType === "integer") {
    const digits = wholeDigits(
      `coalesce(${["$numberLong", "$numberInt", "$numberDouble"].map((name) => wrapped(name)).join(", ")}, ${place.text})`,
    );
    return id.rule.kind === "text" ? digits : `${digits}::bigint`;
  }
  return fromText(idType === "objectId" && jsonEncoding !== "plain" ? wrapped("$oid") : place.text, id);
}

/** For an id column whose type was declared for ids that are strings. */
function fromText(text: string, { rule }: ColumnLayout): string {
  if (rule.kind === "text") return text;
  if (rule.kind !== "uuid") return `${wholeDigits(text)}::bigint`;
  return `substring(${text} FROM '^[0-9a-fA-F]{8}(?:-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$')::uuid`;
}

/** NULL unless it is a whole number that fits a bigint. */
function wholeDigits(text: string): string {
  return `substring(${text} FROM '^(-?(?:[0-9]{1,18}|[1-8][0-9]{18}))(?:[.]0*)?$')`;
}
