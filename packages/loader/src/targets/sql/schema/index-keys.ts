import { escapeName } from "@mongo2yb/common/ejson";
import type { PathProfile } from "@mongo2yb/common/job";
import type { CollectionLayout, ColumnLayout, MappedCollection, TableLayout } from "../mapping/contract.ts";
import { quoteName, quoteText } from "../sql.ts";
import { familiesOf, fieldOf, mainFamily } from "./families.ts";

/** Where the values of one key of a MongoDB index are in the tables. */
export interface IndexKey {
  table: TableLayout;
  /** A quoted column, or an expression in parentheses. */
  sql: string;
  /** The key is an array, whose elements only an inverted index finds. */
  inverted: boolean;
  /** A further key that keeps a unique index from mistaking `1` for `"1"`. */
  discriminator?: string;
  /** Values that MongoDB holds distinct may be equal here. */
  folds: boolean;
}

/** The key for a dotted path, or the reason why there is none. */
export function indexKey(dotted: string, layout: CollectionLayout, collection: MappedCollection): IndexKey | string {
  const whole = dotted.split(".");
  const { table, path } = tableOf(whole, layout);
  const profiles = [collection.profile.root as PathProfile | undefined];
  for (const name of whole) profiles.push(fieldOf(profiles.at(-1), name));
  const profile = profiles.at(-1);
  if (dotted === "_id" && layout.idColumn !== undefined)
    return { table, sql: quoteName(layout.idColumn), inverted: false, folds: false };

  const [holder] = table.columns
    .flatMap((column) => {
      const own = pathOf(column);
      return own?.every((name, index) => path[index] === name) ? [{ column, inner: path.slice(own.length) }] : [];
    })
    .sort((a, b) => a.inner.length - b.inner.length);
  if (holder === undefined) return `no column holds ${dotted}`;
  const { column, inner } = holder;
  if (column.rule.kind !== "json") {
    if (inner.length > 0) return `no column holds ${dotted}`;
    const folds = mixesDoubleAndDecimal(profile) || converts(column, profile, collection);
    return { table, sql: quoteName(column.name), inverted: column.rule.kind === "array", folds };
  }
  if (column.castType !== "jsonb") return `the column ${column.name} is not jsonb`;
  if (profiles.slice(-1 - inner.length, -1).some((outer) => mainFamily(outer) === "array")) {
    return `${dotted} is inside an array that is kept as JSONB`;
  }
  return { table, ...jsonKey(quoteName(column.name), inner.map(escapeName), profile, layout) };
}

function tableOf(whole: string[], layout: CollectionLayout): { table: TableLayout; path: string[] } {
  let place = { table: layout.tables[0], path: whole };
  for (const table of layout.tables) {
    const { parent } = table;
    if (parent === undefined || layout.tables[parent.table] !== place.table) continue;
    if (parent.path.every((name, index) => place.path[index] === name)) {
      place = { table, path: place.path.slice(parent.path.length) };
    }
  }
  return place;
}

function pathOf({ source }: ColumnLayout): string[] | undefined {
  if (source.from === "document") return [];
  return source.from === "field" ? source.path : undefined;
}

/** MongoDB holds the double 0.1 and the decimal 0.1 distinct. */
function mixesDoubleAndDecimal(profile: PathProfile | undefined): boolean {
  return Boolean(profile?.types.double && profile.types.decimal);
}

/** A declared type parses and rounds. Only strings are known to come through text unchanged. */
function converts(
  { source, rule }: ColumnLayout,
  profile: PathProfile | undefined,
  collection: MappedCollection,
): boolean {
  if (rule.kind !== "text") return "converts" in source;
  return rule.only === undefined && (collection.profile.evidence !== "scan" || familiesOf(profile).length > 1);
}

/** YugabyteDB cannot index a jsonb value, so the key is the value's text, as `->>` gives it. */
function jsonKey(
  column: string,
  path: string[],
  profile: PathProfile | undefined,
  { jsonEncoding }: CollectionLayout,
): Omit<IndexKey, "table"> {
  const arrow = (names: string[]): string => [column, ...names.map(quoteText)].join(" -> ");
  if (mainFamily(profile) === "array") return { sql: `(${arrow(path)})`, inverted: true, folds: false };
  const names = [...path, ...wrapperOf(profile, jsonEncoding)];
  const last = names.at(-1);
  return {
    sql: last === undefined ? `(${column} #>> '{}')` : `(${arrow(names.slice(0, -1))} ->> ${quoteText(last)})`,
    inverted: false,
    // NULL exempts sub-documents, whose field order JSONB forgets and MongoDB does not.
    discriminator: `(nullif(nullif(jsonb_typeof(${arrow(names)}), 'object'), 'array'))`,
    folds: jsonEncoding === "plain" && (familiesOf(profile).length > 1 || mixesDoubleAndDecimal(profile)),
  };
}

/** The names that lead from a value of the field's commonest type to its text. */
function wrapperOf(profile: PathProfile | undefined, jsonEncoding: CollectionLayout["jsonEncoding"]): string[] {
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
