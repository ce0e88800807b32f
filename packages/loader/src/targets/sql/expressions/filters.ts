// A MongoDB filter as an SQL condition, for the operators that a partial index may have.

import type { PathProfile } from "@mongo2yb/common/job";
import { quoteText } from "@mongo2yb/common/postgres";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { type Family, familyOf, mainFamily, profileAt } from "../schema/families.ts";
import {
  conjunctsOf,
  documentOf,
  listOf,
  literalOf,
  operatorsOf,
  type QueryDocument,
  type QueryValue,
  scalarOf,
  typesNamed,
} from "../schema/query-value.ts";
import type { FunctionCalls } from "./functions.ts";
import { hasJsonType, typedValue } from "./json-values.ts";
import { allOf, anyOf, type ColumnPlace, familyOfColumn, isPresent, type JsonPlace, placeOrExtra } from "./places.ts";

const COMPARISONS: Record<string, string> = { $eq: "=", $gt: ">", $gte: ">=", $lt: "<", $lte: "<=" };

export interface FilterScope {
  layout: CollectionLayout;
  /** Its fields must all be in this one. */
  table: TableLayout;
  profile: PathProfile;
  calls: FunctionCalls;
  ignoresCase?: boolean;
  /** For an index's own fields: that they exist is then said of these expressions, which a query on them implies. */
  keys?: Map<string, { sql: string; family: Family | undefined }>;
}

/** Undefined if any part of it has no translation. The condition may be NULL where the filter does not match. */
export function translateFilter(filter: QueryDocument, scope: FilterScope): string | undefined {
  const parts = conjunctsOf(filter).flatMap(([name, value]) => {
    if (name !== "$or")
      return operatorsOf(value).map(([operator, operand]) => conditionOn(name, operator, operand, scope));
    return [
      joined(
        listOf(value).map((part) => documentOf(part) && translateFilter(documentOf(part) as QueryDocument, scope)),
        anyOf,
      ),
    ];
  });
  return parts.length === 0 ? "true" : joined(parts, allOf);
}

function joined(parts: (string | undefined)[], join: (conditions: string[]) => string): string | undefined {
  return parts.length > 0 && parts.every((part) => part !== undefined) ? join(parts) : undefined;
}

function conditionOn(dotted: string, operator: string, operand: QueryValue, scope: FilterScope): string | undefined {
  const { layout, table, profile } = scope;
  const path = dotted.split(".");
  const place = dotted.startsWith("$") ? undefined : placeOrExtra(layout, path);
  // A condition on an array, or inside one, is about any of its elements.
  const arrays = path.filter(
    (_, length) => mainFamily(profileAt(profile, path.slice(0, length + 1).join("."))) === "array",
  );
  if (!place || place.table !== table || arrays.length > (table.parent ? 1 : 0)) return undefined;
  const key = scope.keys?.get(dotted);
  if (operator === "$exists") {
    const present = key ? `${key.sql} IS NOT NULL` : isPresent(place);
    return present && (["false", "0"].includes(scalarOf(operand)?.text ?? "false") ? `NOT (${present})` : present);
  }
  if (place.kind !== "column" && place.kind !== "json") return undefined;
  if (operator === "$in")
    return joined(
      listOf(operand).map((value) => comparison(place, "$eq", value, scope)),
      anyOf,
    );
  if (operator !== "$type") return comparison(place, operator, operand, scope);
  const types = typesNamed(operand);
  if (key && types.every((type) => familyOf(type) === key.family)) return `${key.sql} IS NOT NULL`;
  if (types.every((type) => type === "null") && place.column) return `${place.sql} IS NULL`;
  if (place.kind === "json") return hasJsonType(place, types, layout, scope.calls);
  const family = familyOfColumn(place.column, layout);
  if (!types.some((type) => familyOf(type) === family)) return undefined;
  return types.includes("null") ? "true" : `${place.sql} IS NOT NULL`;
}

function comparison(
  place: ColumnPlace | JsonPlace,
  operator: string,
  operand: QueryValue,
  { layout, calls, ignoresCase }: FilterScope,
): string | undefined {
  if (operand === null && operator === "$eq")
    return `${place.kind === "json" && !place.column ? place.text : place.sql} IS NULL`;
  const scalar = scalarOf(operand);
  const sign = COMPARISONS[operator];
  if (!scalar || !sign || (place.kind === "column" && familyOfColumn(place.column, layout) !== scalar.family))
    return undefined;
  // A time without a zone cannot be compared with one that has it, in an index.
  if (place.kind === "column" && scalar.family === "date" && !/^timestamptz|with time zone/.test(place.column.castType))
    return undefined;
  const value = place.kind === "json" ? typedValue(place, scalar.family, layout, calls).sql : place.sql;
  const literal = place.kind === "json" && scalar.family === "bool" ? quoteText(scalar.text) : literalOf(scalar);
  return ignoresCase && scalar.family === "string"
    ? `lower(${value}) ${sign} lower(${literal})`
    : `${value} ${sign} ${literal}`;
}
