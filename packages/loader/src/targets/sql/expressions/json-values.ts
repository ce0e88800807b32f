// Reading a value of a known type out of JSONB. YugabyteDB cannot index JSONB itself, and a cast could fail.

import type { ValueType } from "@mongo2yb/common/job";
import { quoteText } from "@mongo2yb/common/postgres";
import type { CollectionLayout } from "../mapping/contract.ts";
import { type Family, familyOf } from "../schema/families.ts";
import type { FunctionCalls } from "./functions.ts";
import { allOf, anyOf, type JsonPlace } from "./places.ts";

const KNOWN_TYPES = [
  "string",
  "number",
  "bool",
  "null",
  "array",
  "object",
  "objectId",
  "date",
  "binData",
  "timestamp",
  "regex",
];

export interface TypedValue {
  /** NULL for a value of another type, unless it `isAnyText`. */
  sql: string;
  isText: boolean;
  /** It is what `->>` gives, which is text for a value of any type. */
  isAnyText: boolean;
  /** The JSONB that it is read from. */
  from: string;
}

/** A value of an unknown family is taken as text. */
export function typedValue(
  place: JsonPlace,
  family: Family | undefined,
  layout: CollectionLayout,
  calls: FunctionCalls,
): TypedValue {
  const isPlain = layout.jsonEncoding === "plain";
  if (family === "number")
    return { sql: calls.call("number", place.sql), isText: false, isAnyText: false, from: place.sql };
  if (family === "date") {
    // Only in the plain encoding may a bare string be a date.
    const from = isPlain ? place.sql : `${place.sql} -> '$date'`;
    return { sql: calls.call("date", from), isText: false, isAnyText: false, from };
  }
  const isBinary = family === "uuid" || family === "binData";
  return textAt(place, isBinary ? ["$binary", "base64"] : family === "objectId" && !isPlain ? ["$oid"] : []);
}

/** The text that these names of a wrapper lead to. */
export function textAt(place: JsonPlace, wrapper: string[]): TypedValue {
  const from = [place.sql, ...wrapper.map(quoteText)].join(" -> ");
  const last = wrapper.at(-1);
  const sql =
    last === undefined
      ? place.text
      : `${[place.sql, ...wrapper.slice(0, -1).map(quoteText)].join(" -> ")} ->> ${quoteText(last)}`;
  return { sql, isText: true, isAnyText: last === undefined, from };
}

/** A condition that a value which is there has one of these types. It is lenient where the encoding does not tell. */
export function hasJsonType(
  place: JsonPlace,
  types: ValueType[],
  layout: CollectionLayout,
  calls: FunctionCalls,
): string | undefined {
  const names = new Set<string>(types.map(familyOf));
  if (layout.jsonEncoding === "plain" && (names.has("date") || names.has("objectId"))) names.add("string");
  if ([...names].some((name) => !KNOWN_TYPES.includes(name))) return undefined;
  const isOfType = anyOf([...names].map((name) => `${calls.call("type", place.sql)} = '${name}'`));
  const isWhole = names.has("number") && !types.includes("double") && !types.includes("decimal");
  if (!isWhole) return isOfType;
  const number = calls.call("number", place.sql);
  const fits = types.includes("long") ? [] : [`(${number} BETWEEN -2147483648 AND 2147483647) IS NOT FALSE`];
  return allOf([isOfType, `mod(${number}, 1) = 0 IS NOT FALSE`, ...fits]);
}
