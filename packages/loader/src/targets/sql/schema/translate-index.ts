import type { IndexProfile } from "@mongo2yb/common/job";
import { snakeCase } from "../mapping/column-names.ts";
import type { CollectionLayout, MappedCollection, TableLayout } from "../mapping/contract.ts";
import { type Engine, quoteName, quoteTable, quoteText } from "../sql.ts";
import { isHashed, tabletsFor } from "./create-table.ts";
import { fieldOf, mainFamily, profileAt } from "./families.ts";
import { type IndexKey, indexKey } from "./index-keys.ts";
import { withHash } from "./names.ts";

const MAX_INDEX_KEYS = 32;

/** An index on a table. */
export interface SqlIndex {
  table: TableLayout;
  name: string;
  method: "gin" | "hash" | undefined;
  keys: { sql: string; order: "ASC" | "DESC" | "HASH" | undefined }[];
  /** Further keys, if it is unique: see `IndexKey.discriminator`, and in a shared table the load's constants. */
  uniqueKeys: string[];
  predicate: string | undefined;
  /** YugabyteDB would build even a large index into one tablet. */
  tablets: number | undefined;
}

/** What stands for one of MongoDB's indexes. */
export interface Translation {
  source: IndexProfile;
  /** Missing if no index on the tables would do. */
  index: SqlIndex | undefined;
  /** Why we do not build it ourselves. */
  whyNotBuilt: string | undefined;
  /** Why we build it without UNIQUE. */
  whyNotUnique: string | undefined;
}

export interface Indexed {
  layout: CollectionLayout;
  collection: MappedCollection;
  shared: boolean;
}

export function translateIndexes(indexed: Indexed, engine: Engine): Translation[] {
  const { layout, collection } = indexed;
  const isOnId = ({ keys }: IndexProfile): boolean => keys.length === 1 && keys[0]?.path === "_id" && layout.keyedById;
  // A collation makes ids such as "Bob" and "bob" one, which the primary key does not.
  const hasTextIds = (fieldOf(collection.profile.root, "_id")?.types.string ?? 0) > 0;
  return collection.profile.indexes
    .flatMap((source) => {
      if (!isOnId(source)) return [source];
      return source.name === "_id_" && hasCollation(source) && hasTextIds ? [{ ...source, unique: true }] : [];
    })
    .map((source) => {
      const keys = keysOf(source, layout, collection);
      if (typeof keys === "string") return { source, index: undefined, whyNotBuilt: keys, whyNotUnique: undefined };
      const index = sqlIndex(source, keys, indexed, engine);
      return { source, index, whyNotBuilt: whyNotBuilt(source, index), whyNotUnique: doubtAboutUnique(keys, layout) };
    });
}

export function hasCollation({ collationLocale }: IndexProfile): boolean {
  return collationLocale !== undefined && collationLocale !== "simple";
}

function whyNotBuilt(source: IndexProfile, { table }: SqlIndex): string | undefined {
  if (source.partialFilter !== undefined)
    return "the filter of a partial index is a MongoDB query, which is not translated";
  if (hasCollation(source)) return `its collation (${source.collationLocale}) compares text differently from YSQL`;
  return table.createdByUs ? undefined : "this job did not make the table, and we add nothing to it";
}

/** The keys of the equivalent index, or the reason why there is none. */
function keysOf(index: IndexProfile, layout: CollectionLayout, collection: MappedCollection): IndexKey[] | string {
  const special = index.keys.find(({ kind }) => typeof kind === "string" && kind !== "hashed")?.kind;
  if (special === "text") return "a text index has no equivalent; use to_tsvector with a GIN index";
  if (special !== undefined) return `a ${special} index has no equivalent in YSQL`;
  if (index.keys.some(({ path }) => path.endsWith("$**")))
    return "a wildcard index has no equivalent; consider a GIN index on the JSONB column";
  const found = index.keys.map(({ path }) => indexKey(path, layout, collection));
  const reason = found.find((key) => typeof key === "string");
  if (reason !== undefined) return reason;
  const keys = found as IndexKey[];
  if (keys.some(({ table }) => table !== keys[0]?.table)) return "its fields are in different tables";
  if (keys.length > 1 && keys.some(({ inverted }) => inverted)) return "an array cannot be part of a compound index";
  return keys;
}

function doubtAboutUnique(keys: IndexKey[], layout: CollectionLayout): string | undefined {
  if (keys.some(({ table, inverted }) => inverted || table.parent))
    return "MongoDB lets one document's array repeat a value";
  if (layout.transformed) return "the transform may make distinct values equal";
  if (keys.some(({ folds }) => folds)) return "values that MongoDB holds distinct may be equal in the table";
  return keys.length + keys.filter((key) => key.discriminator).length > MAX_INDEX_KEYS
    ? "it has too many keys"
    : undefined;
}

export function constantsOf({ columns }: TableLayout): string[] {
  return columns.filter(({ source }) => source.from === "constant").map(({ name }) => quoteName(name));
}

function sqlIndex(source: IndexProfile, keys: IndexKey[], { collection, shared }: Indexed, engine: Engine): SqlIndex {
  const { table, inverted } = keys[0] as IndexKey;
  const paths = snakeCase(source.keys.map(({ path }) => path).join(" "));
  const hashed = source.keys[0]?.kind === "hashed";
  const method = inverted ? "gin" : hashed && engine.kind === "postgresql" && keys.length === 1 ? "hash" : undefined;
  const tablets = method ? undefined : tabletsFor(collection, engine);
  // These are looked up by equality, so hashing them loses nothing, and spreads rising values over the tablets.
  const first = source.keys[0] && profileAt(collection.profile.root, source.keys[0].path);
  const isLookedUp = source.unique || mainFamily(first) === "objectId" || mainFamily(first) === "uuid";
  // The order is always written, since YugabyteDB would otherwise hash the first key and lose range scans.
  const orderAt = (place: number): SqlIndex["keys"][number]["order"] => {
    if (method) return undefined;
    if (place === 0 && (tablets ? hashed || isLookedUp : hashed) && isHashed(collection, engine)) return "HASH";
    return Number(source.keys[place]?.kind) < 0 ? "DESC" : "ASC";
  };
  return {
    table,
    name: withHash(`${table.name}_${paths}`, [table.name, source.name]),
    method,
    keys: keys.map(({ sql }, place) => ({ sql, order: orderAt(place) })),
    uniqueKeys: [...keys.flatMap(({ discriminator }) => discriminator ?? []), ...(shared ? constantsOf(table) : [])],
    predicate: source.sparse && !inverted ? keys.map(({ sql }) => `${sql} IS NOT NULL`).join(" OR ") : undefined,
    tablets,
  };
}

/** Without a name, the database picks one that is free. */
export function createIndex(
  { table, method, keys, uniqueKeys, predicate, tablets }: SqlIndex,
  {
    name,
    unique,
    nullsEqual,
    splitAt = [],
  }: { name?: string; unique: boolean; nullsEqual?: boolean; splitAt?: string[] },
): string {
  const parts = [...keys.map(({ sql, order }) => (order ? `${sql} ${order}` : sql)), ...(unique ? uniqueKeys : [])];
  const words = [
    unique ? "CREATE UNIQUE INDEX" : "CREATE INDEX",
    name !== undefined && `IF NOT EXISTS ${quoteName(name)}`,
    `ON ${quoteTable(table)}`,
    method && `USING ${method}`,
    `(${parts.join(", ")})`,
    nullsEqual && "NULLS NOT DISTINCT",
    tablets && keys[0]?.order === "HASH" && `SPLIT INTO ${tablets} TABLETS`,
    splitAt.length > 0 && `SPLIT AT VALUES (${splitAt.map((value) => `(${quoteText(value)})`).join(", ")})`,
    predicate && `WHERE ${predicate}`,
  ];
  return words.filter(Boolean).join(" ");
}
