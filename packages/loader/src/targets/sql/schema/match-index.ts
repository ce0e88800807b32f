// Whether the indexes that a table has do what one of MongoDB's did. Their names play no part.
import { isDeepStrictEqual } from "node:util";
import { quoteName, quoteTable } from "../sql.ts";
import { type ExistingIndex, normalized } from "./read-indexes.ts";
import { constantsOf, type SqlIndex } from "./translate-index.ts";

function keysOf({ keys }: SqlIndex): string[] {
  return keys.map(({ sql }) => normalized(sql));
}

/** Valid, on that table, and with an entry for every row that has the keys. */
function isComplete(existing: ExistingIndex, wanted: SqlIndex): boolean {
  if (!existing.valid || existing.table !== quoteTable(wanted.table)) return false;
  const harmless = keysOf(wanted).map((key) => `${key} ${normalized("IS NOT NULL")}`);
  return (existing.predicate?.split(/ "(?:and|or)" /) ?? []).every((condition) => harmless.includes(condition));
}

/** It has the definition that we would give it, whether or not its build succeeded. */
export function isDefinedAs(existing: ExistingIndex, wanted: SqlIndex, unique: boolean): boolean {
  const keys = [...keysOf(wanted), ...(unique ? wanted.uniqueKeys.map(normalized) : [])];
  return (
    existing.table === quoteTable(wanted.table) &&
    existing.unique === unique &&
    isDeepStrictEqual(existing.keys, keys) &&
    wanted.keys.every(({ order }, place) => existing.descending[place] === (order === "DESC")) &&
    existing.predicate === (wanted.predicate && normalized(wanted.predicate)) &&
    (wanted.method ? existing.method.endsWith(wanted.method) : !/gin$|hash/.test(existing.method))
  );
}

/** Queries by the wanted keys can use it. */
export function serves(existing: ExistingIndex, wanted: SqlIndex): boolean {
  const constants = constantsOf(wanted.table).map(normalized);
  const keys = existing.keys.filter((key) => !constants.includes(key));
  return (
    isComplete(existing, wanted) &&
    existing.method.endsWith("gin") === (wanted.method === "gin") &&
    keysOf(wanted).every((key, place) => key === keys[place])
  );
}

/**
 * It refuses every pair of this load's rows that are equal in the wanted keys. Fewer keys refuse more, and so does
 * lower case, which alone stands in for a collation.
 */
export function enforces(existing: ExistingIndex, wanted: SqlIndex, ignoringCase: boolean): boolean {
  const keys = keysOf(wanted);
  const lowered = keys.map((key) => `${normalized("lower")} ${key}`);
  const allowed = [...keys, ...lowered, ...[...wanted.uniqueKeys, ...constantsOf(wanted.table)].map(normalized)];
  const folds =
    existing.keys.some((key) => lowered.includes(key)) || wanted.keys.some(({ sql }) => isCitext(wanted, sql));
  return (
    existing.unique &&
    isComplete(existing, wanted) &&
    existing.keys.every((key) => allowed.includes(key)) &&
    (folds || !ignoringCase)
  );
}

function isCitext({ table }: SqlIndex, key: string): boolean {
  return table.columns.some(({ name, castType }) => quoteName(name) === key && castType.endsWith('."citext"'));
}
