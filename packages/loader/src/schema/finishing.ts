import type { IndexProfile } from "@mongo2yb/common/job";
import { snakeCase } from "../mapping/column-names.ts";
import type { CollectionLayout, MappedCollection, TableLayout } from "../mapping/contract.ts";
import { type Engine, quoteName, quoteTable } from "../target/sql.ts";
import { isHashed } from "./create-table.ts";
import { type IndexKey, indexKey } from "./index-keys.ts";
import { withHash, withSuffix } from "./names.ts";

export interface FinishingStep {
  kind: "foreignKey" | "index";
  name: string;
  table: TableLayout;
  sql: string;
  /** For a unique index: the same index without uniqueness, in case values that no profile saw collide. */
  withoutUnique?: string;
}

export interface Finishing {
  steps: FinishingStep[];
  /** MongoDB's indexes, or properties of them, that the tables do not get. */
  skipped: { index: string; reason: string }[];
}

const USERS_TABLE = "the table was made by you, and we add nothing to it";
const MAX_INDEX_KEYS = 32;

/** What is built once the rows are in: foreign keys, then MongoDB's indexes. */
export function finishingSteps(layout: CollectionLayout, collection: MappedCollection, engine: Engine): Finishing {
  const finishing: Finishing = { steps: foreignKeys(layout), skipped: [] };
  for (const index of collection.profile.indexes) {
    if (index.keys.length === 1 && index.keys[0]?.path === "_id" && layout.keyedById) continue;
    const skip = (reason: string): void => {
      finishing.skipped.push({ index: index.name, reason });
    };
    const keys = layout.tables.some((table) => table.createdByUs) ? keysOf(index, layout, collection) : USERS_TABLE;
    if (typeof keys === "string") {
      skip(keys);
      continue;
    }
    const doubt = index.unique ? doubtAboutUnique(keys, layout) : undefined;
    if (doubt !== undefined) skip(`built without UNIQUE, because ${doubt}`);
    if (index.expireAfterSeconds !== undefined) skip("built without its TTL, because rows do not expire in YSQL");
    const hashes = engine.kind === "postgresql" ? "method" : isHashed(collection, engine) ? "key" : undefined;
    finishing.steps.push(indexStep({ ...index, unique: index.unique && doubt === undefined }, keys, hashes));
  }
  return finishing;
}

function foreignKeys(layout: CollectionLayout): FinishingStep[] {
  const [root] = layout.tables;
  const steps: FinishingStep[] = [];
  for (const table of layout.tables) {
    const parent = table.parent && layout.tables[table.parent.table];
    if (!parent?.createdByUs || !table.createdByUs) continue;
    const target = (parent === root ? [layout.idColumn as string] : parent.keyColumns).map(quoteName).join(", ");
    if (parent === root && !layout.keyedById && steps.length === 0) {
      // A foreign key needs a unique index to point to.
      const name = withHash(`${root.name}_id`, [root.name]);
      const sql = `CREATE UNIQUE INDEX IF NOT EXISTS ${quoteName(name)} ON ${quoteTable(root)} (${target})`;
      steps.push({ kind: "index", name, table: root, sql });
    }
    const name = withSuffix(table.name, "_parent_fkey");
    const columns = table.keyColumns.slice(0, -1).map(quoteName).join(", ");
    const constraint = `FOREIGN KEY (${columns}) REFERENCES ${quoteTable(parent)} (${target}) ON DELETE CASCADE`;
    steps.push({
      kind: "foreignKey",
      name,
      table,
      sql: `ALTER TABLE ${quoteTable(table)} ADD CONSTRAINT ${quoteName(name)} ${constraint}`,
    });
  }
  return steps;
}

/** The keys of the equivalent index, or the reason why there is none. */
function keysOf(index: IndexProfile, layout: CollectionLayout, collection: MappedCollection): IndexKey[] | string {
  const special = index.keys.find(({ kind }) => typeof kind === "string" && kind !== "hashed")?.kind;
  if (special === "text") return "a text index has no equivalent; use to_tsvector with a GIN index";
  if (special !== undefined) return `a ${special} index has no equivalent in YSQL`;
  if (index.keys.some(({ path }) => path.endsWith("$**")))
    return "a wildcard index has no equivalent; consider a GIN index on the JSONB column";
  if (index.partialFilter !== undefined)
    return "the filter of a partial index is a MongoDB query, which is not translated";
  if (index.collationLocale !== undefined && index.collationLocale !== "simple") {
    return `its collation (${index.collationLocale}) compares text differently from YSQL`;
  }
  const found = index.keys.map(({ path }) => indexKey(path, layout, collection));
  const reason = found.find((key) => typeof key === "string");
  if (reason !== undefined) return reason;
  const keys = found as IndexKey[];
  if (keys.some(({ table }) => table !== keys[0]?.table)) return "its fields are in different tables";
  if (keys.some(({ table }) => !table.createdByUs)) return USERS_TABLE;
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

/** `hashes`: how the table's engine writes a hash index, if it can have one. */
function indexStep(index: IndexProfile, keys: IndexKey[], hashes: "method" | "key" | undefined): FinishingStep {
  const { table, inverted } = keys[0] as IndexKey;
  const name = withHash(`${table.name}_${snakeCase(index.keys.map(({ path }) => path).join(" "))}`, [
    table.name,
    index.name,
  ]);
  const hashed = index.keys[0]?.kind === "hashed";
  const method = inverted ? " USING gin" : hashed && hashes === "method" && keys.length === 1 ? " USING hash" : "";
  // The order is always written, since YugabyteDB would otherwise hash the first key and lose range scans.
  const ordered = keys.map(({ sql }, place) => {
    if (method !== "") return sql;
    if (place === 0 && hashed && hashes === "key") return `${sql} HASH`;
    return `${sql} ${Number(index.keys[place]?.kind) < 0 ? "DESC" : "ASC"}`;
  });
  const where = index.sparse && !inverted ? ` WHERE ${keys.map(({ sql }) => `${sql} IS NOT NULL`).join(" OR ")}` : "";
  const statement = (kind: string, parts: string[]): string =>
    `CREATE ${kind} IF NOT EXISTS ${quoteName(name)} ON ${quoteTable(table)}${method} (${parts.join(", ")})${where}`;
  if (!index.unique) return { kind: "index", name, table, sql: statement("INDEX", ordered) };
  const sql = statement("UNIQUE INDEX", [...ordered, ...keys.flatMap(({ discriminator }) => discriminator ?? [])]);
  return { kind: "index", name, table, sql, withoutUnique: statement("INDEX", ordered) };
}
