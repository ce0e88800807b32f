import { quoteName, quoteTable, quoteText } from "@mongo2yb/common/postgres";
import type { SqlFunction } from "../expressions/functions.ts";
import type { TableLayout } from "../mapping/contract.ts";

/** An index on a table. */
export interface SqlIndex {
  table: TableLayout;
  name: string;
  method: "gin" | "hash" | undefined;
  keys: SqlKey[];
  /** Further keys, if it is unique: see `IndexKey.discriminator`, and in a shared table the load's constants. */
  uniqueKeys: string[];
  predicate: string | undefined;
  /** YugabyteDB would build even a large index into one tablet. */
  tablets: number | undefined;
  /** These have to exist first. */
  functions: SqlFunction[];
}

export interface SqlKey {
  /** A quoted column, or an expression in parentheses. */
  sql: string;
  /** For a key in lower case: the same before that. */
  unfolded?: string;
  order: "ASC" | "DESC" | "HASH" | undefined;
  /** Whether it is in the collation "C". Missing where its column decides that. */
  byteOrder?: boolean;
}

/** MongoDB sorts null and missing before all else, where SQL would put them last. */
const ORDERS = { ASC: "ASC NULLS FIRST", DESC: "DESC NULLS LAST", HASH: "HASH" };

/** Without a name, the database picks one that is free. */
export function createIndex(
  { table, method, keys, uniqueKeys, predicate, tablets }: SqlIndex,
  {
    name,
    unique,
    splitAt = [],
    concurrently,
  }: { name?: string; unique: boolean; splitAt?: string[]; concurrently?: boolean },
): string {
  const parts = [
    ...keys.map(({ sql, order, byteOrder }) =>
      [sql, byteOrder && 'COLLATE "C"', order && ORDERS[order]].filter(Boolean).join(" "),
    ),
    ...(unique ? uniqueKeys : []),
  ];
  const words = [
    unique ? "CREATE UNIQUE INDEX" : "CREATE INDEX",
    concurrently && "CONCURRENTLY",
    name !== undefined && `IF NOT EXISTS ${quoteName(name)}`,
    `ON ${quoteTable(table)}`,
    method && `USING ${method}`,
    `(${parts.join(", ")})`,
    tablets && keys[0]?.order === "HASH" && `SPLIT INTO ${tablets} TABLETS`,
    splitAt.length > 0 && `SPLIT AT VALUES (${splitAt.map((value) => `(${quoteText(value)})`).join(", ")})`,
    predicate && `WHERE ${predicate}`,
  ];
  return words.filter(Boolean).join(" ");
}

export function constantsOf({ columns }: TableLayout): string[] {
  return columns.filter(({ source }) => source.from === "constant").map(({ name }) => quoteName(name));
}
