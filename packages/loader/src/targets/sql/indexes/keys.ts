import type { PathProfile } from "@mongo2yb/common/job";
import { quoteText } from "@mongo2yb/common/postgres";
import type { FunctionCalls } from "../expressions/functions.ts";
import { textAt, typedValue } from "../expressions/json-values.ts";
import { type ColumnPlace, familyOfColumn, type JsonPlace, placeOrExtra } from "../expressions/places.ts";
import type { CollectionLayout, ColumnLayout, TableLayout, ValueRule } from "../mapping/contract.ts";
import { type Family, mainFamily, profileAt } from "../schema/families.ts";

/** Where the values of one key of a MongoDB index are in the tables. */
export interface IndexKey {
  path: string;
  table: TableLayout;
  /** What a query compares or sorts by. It is NULL for a missing value, and for most that have an unusual type. */
  sql: string;
  isColumn: boolean;
  family: Family | undefined;
  /** The key is an array, whose elements only an inverted index finds. */
  inverted: boolean;
  /** Its order depends on a collation. */
  isText: boolean;
  /** It is in the collation "C". */
  byteOrder: boolean;
  /** A further key that is NULL where `sql` would mistake a value of another type for one of its own, as `1` for `"1"`. */
  discriminator?: string;
  /** For the rows that a unique index on `sql` lets through, where MongoDB would not. */
  unusual?: UnusualValues;
}

export interface UnusualValues {
  condition: string;
  /** Equal for all values that MongoDB holds equal, and never NULL. `fold` is applied to text. */
  keys(fold: (text: string) => string, isAlone: boolean, calls: FunctionCalls): string[];
}

/** The key for a dotted path, or the reason why there is none. */
export function indexKey(
  dotted: string,
  layout: CollectionLayout,
  root: PathProfile,
  calls: FunctionCalls,
): IndexKey | string {
  const path = dotted.split(".");
  const places = path.map((_, length) => placeOrExtra(layout, path.slice(0, length + 1)));
  const profiles = path.map((_, length) => profileAt(root, path.slice(0, length + 1).join(".")));
  // The outermost array that is kept as JSONB. Containment finds its elements, and any field of theirs.
  const array = places.find((place, index) => place?.kind === "json" && mainFamily(profiles[index]) === "array");
  const [place, profile] = [array ?? places.at(-1), profiles.at(-1)];
  if (place?.kind !== "column" && place?.kind !== "json") return `no column holds ${dotted}`;
  const { table, sql } = place;
  const key = {
    path: dotted,
    table,
    sql,
    isColumn: place.column !== undefined,
    family: mainFamily(profile),
    inverted: false,
    isText: false,
    byteOrder: false,
  };
  if (place.kind === "json")
    return array ? { ...key, inverted: true } : { ...key, ...jsonKey(place, profile, layout, calls) };
  const { rule, source, byteOrder } = place.column;
  if (rule.kind === "json") return `the column ${place.column.name} is not jsonb`;
  return {
    ...key,
    family: familyOfColumn(place.column, layout),
    inverted: rule.kind === "array",
    isText: rule.kind === "text",
    byteOrder: byteOrder === true || (source.from === "id" && !layout.style),
    unusual: source.from === "id" ? undefined : unusualInColumn(place),
  };
}

/** Any value will do to stand in for NULL, since another key tells the two apart. */
function placeholderOf({ rule, castType }: ColumnLayout): string | undefined {
  if (rule.kind === "timestamp")
    return castType.includes("without") ? "'1970-01-01 00:00:00'" : "'1970-01-01 00:00:00+00'";
  const placeholders: Partial<Record<ValueRule["kind"], string>> = {
    text: "''",
    integer: "0",
    float: "0",
    numeric: "0",
    boolean: "false",
    date: "'1970-01-01'",
    uuid: "'00000000-0000-0000-0000-000000000000'",
    bytea: quoteText("\\x"),
  };
  return placeholders[rule.kind];
}

/** A column is NULL for a missing field, for a null, and for a value that went to `_extra`. */
function unusualInColumn({ sql, column, misfit }: ColumnPlace): UnusualValues | undefined {
  const placeholder = placeholderOf(column);
  if (placeholder === undefined) return undefined;
  const state = `(${sql} IS NULL)::text${misfit ? ` || coalesce(md5((${misfit})::text), '')` : ""}`;
  return {
    condition: `${sql} IS NULL`,
    keys: (fold, isAlone) =>
      isAlone ? [state] : [`coalesce(${column.rule.kind === "text" ? fold(sql) : sql}, ${placeholder})`, state],
  };
}

function jsonKey(
  place: JsonPlace,
  profile: PathProfile | undefined,
  layout: CollectionLayout,
  calls: FunctionCalls,
): Partial<IndexKey> {
  const family = mainFamily(profile);
  const value = layout.style
    ? typedValue(place, family, layout, calls)
    : textAt(place, releasedWrapper(profile, layout.jsonEncoding));
  const jsonType = `jsonb_typeof(${value.from})`;
  const usualType = family === "bool" ? "boolean" : "string";
  const discriminator = layout.style
    ? value.isAnyText && `nullif(${jsonType} = '${usualType}', false)`
    : `nullif(nullif(${jsonType}, 'object'), 'array')`;
  return {
    sql: value.sql,
    isColumn: false,
    isText: value.isText && family !== "bool",
    ...(discriminator && { discriminator }),
    unusual: {
      condition: value.isAnyText ? `${jsonType} IS DISTINCT FROM '${usualType}'` : `${value.sql} IS NULL`,
      // A digest, since an index cannot hold a long value.
      keys: (fold, _, own) => [`md5(${fold(own.call("key", place.sql))})`],
    },
  };
}

/** For a layout without a style, whose indexes have every value as text: the names that lead to that text. */
function releasedWrapper(profile: PathProfile | undefined, jsonEncoding: CollectionLayout["jsonEncoding"]): string[] {
  const family = mainFamily(profile);
  if (family === "uuid") return ["$binary", "base64"];
  if (jsonEncoding === "plain") return [];
  if (family === "objectId") return ["$oid"];
  if (family === "date") return jsonEncoding === "canonical" ? ["$date", "$numberLong"] : ["$date"];
  if (family !== "number") return [];
  const { int = 0, long = 0, double = 0, decimal = 0 } = profile?.types ?? {};
  const most = Math.max(int, long, double, decimal);
  if (decimal === most) return ["$numberDecimal"];
  if (jsonEncoding === "relaxed") return [];
  return [int === most ? "$numberInt" : long === most ? "$numberLong" : "$numberDouble"];
}
