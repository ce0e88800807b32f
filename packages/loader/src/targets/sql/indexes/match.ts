// Whether the indexes that a table has do what one of MongoDB's did. Their names play no part.
import { isDeepStrictEqual } from "node:util";
import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { type ExistingIndex, normalized } from "./catalog.ts";
import { constantsOf, type SqlIndex } from "./sql-index.ts";

function keysOf({ keys }: SqlIndex): string[] {
  return keys.map(({ sql }) => normalized(sql));
}

/** Valid, on that table, and with an entry for every row that the wanted one has. */
function isComplete(existing: ExistingIndex, wanted: SqlIndex): boolean {
  if (!existing.valid || existing.table !== quoteTable(wanted.table)) return false;
  if (wanted.predicate !== undefined && existing.predicate === normalized(wanted.predicate)) return true;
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
    wanted.keys.every(({ byteOrder }, place) => byteOrder === undefined || byteOrder === existing.byteOrder[place]) &&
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
    wanted.keys.every(({ sql, unfolded }, place) =>
      [sql, unfolded && `lower(${unfolded})`].some((key) => key && normalized(key) === keys[place]),
    )
  );
}

/** It refuses every pair of this load's rows that are equal in the wanted keys. Fewer keys refuse more, and so does lower case. */
export function enforces(existing: ExistingIndex, wanted: SqlIndex): boolean {
  const allowed = [
    ...wanted.keys.flatMap(({ sql, unfolded }) => [
      sql,
      `lower(${unfolded ?? sql})`,
      ...(unfolded && isCitext(wanted, unfolded) ? [unfolded] : []),
    ]),
    ...wanted.uniqueKeys,
    ...constantsOf(wanted.table),
  ].map(normalized);
  return existing.unique && isComplete(existing, wanted) && existing.keys.every((key) => allowed.includes(key));
}

function isCitext({ table }: SqlIndex, key: string): boolean {
  return table.columns.some(({ name, castType }) => quoteName(name) === key && castType.endsWith('."citext"'));
}
