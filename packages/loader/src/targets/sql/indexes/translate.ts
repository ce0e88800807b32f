import { isDeepStrictEqual } from "node:util";
import type { IndexProfile, PathProfile } from "@mongo2yb/common/job";
import { type Engine, quoteName } from "@mongo2yb/common/postgres";
import type { Inspection } from "../../../state/inspection.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import { translateFilter } from "../expressions/filters.ts";
import { FunctionCalls } from "../expressions/functions.ts";
import { allOf, anyOf } from "../expressions/places.ts";
import { snakeCase } from "../mapping/column-names.ts";
import type { CollectionLayout, MappedCollection, TableLayout } from "../mapping/contract.ts";
import { isHashed, tabletsFor } from "../schema/create-table.ts";
import { familyOf, fieldOf, mainFamily, profileAt } from "../schema/families.ts";
import { namedFields, withNamedFields } from "../schema/named-fields.ts";
import { withHash } from "../schema/names.ts";
import {
  conjunctsOf,
  listOf,
  operatorsOf,
  parseQuery,
  type QueryDocument,
  typesNamed,
  typesOfValues,
} from "../schema/query-value.ts";
import { type IndexKey, indexKey } from "./keys.ts";
import { constantsOf, type SqlIndex, type SqlKey } from "./sql-index.ts";

const MAX_INDEX_KEYS = 32;

/** A collection with its tables, and with its indexes and validator as they are now. */
export interface Indexed {
  layout: CollectionLayout;
  collection: MappedCollection;
  shared: boolean;
}

/** The application may have changed its indexes and validator since the job was planned, and may rely on the new ones. */
export function indexedOf(
  { plan, layout, hasPreexistingRows }: SqlCollection,
  inspection: Inspection | undefined,
): Indexed {
  const { indexes, validator } = inspection?.collections.find(({ name }) => name === plan.name) ?? plan.profile;
  return {
    layout,
    collection: { ...plan, profile: { ...plan.profile, indexes, validator } },
    shared: hasPreexistingRows,
  };
}

/** What stands for one of MongoDB's indexes. */
export interface Translation {
  source: IndexProfile;
  /** Missing if no index on the tables would do. */
  index: SqlIndex | undefined;
  /** Why we do not build it ourselves. */
  whyNotBuilt?: string | undefined;
  /** Why we build it without UNIQUE. */
  whyNotUnique?: string | undefined;
  /** How it falls short even when it is built. */
  shortfall?: string | undefined;
  /** A small unique index for the rows that `index` lets through: those with a key that is missing, null or of an unusual type. */
  forUnusual?: SqlIndex | undefined;
  /** For the queries that `index` does not serve, because they come in another collation. */
  twins?: SqlIndex[];
}

export function translateIndexes(indexed: Indexed, engine: Engine): Translation[] {
  const { layout, collection } = indexed;
  const { profile } = collection;
  const root = layout.style ? withNamedFields(profile.root, namedFields(profile), true) : profile.root;
  const isOnId = ({ keys }: IndexProfile): boolean => keys.length === 1 && keys[0]?.path === "_id" && layout.keyedById;
  // A collation makes ids such as "Bob" and "bob" one, which the primary key does not.
  const hasTextIds = (fieldOf(profile.root, "_id")?.types.string ?? 0) > 0;
  return profile.indexes
    .flatMap((source) => {
      if (!isOnId(source)) return [source];
      return source.name === "_id_" && overlooksDifferences(source) && hasTextIds ? [{ ...source, unique: true }] : [];
    })
    .map((source) => new IndexTranslator(source, indexed, root, engine).translate());
}

/** Its collation holds some different strings equal, or may do so for all that an older release's plan says. */
export function overlooksDifferences({ collationLocale, collationIgnores }: IndexProfile): boolean {
  return collationLocale !== undefined && collationLocale !== "simple" && collationIgnores?.length !== 0;
}

class IndexTranslator {
  private readonly calls: FunctionCalls;
  private readonly ignoresCase: boolean;
  private readonly filter: QueryDocument | undefined;

  constructor(
    private readonly source: IndexProfile,
    private readonly indexed: Indexed,
    private readonly root: PathProfile,
    private readonly engine: Engine,
  ) {
    this.calls = new FunctionCalls(indexed.layout.tables[0].schema);
    this.ignoresCase = overlooksDifferences(source) && (source.collationIgnores?.includes("case") ?? true);
    const exists = ({ path }: { path: string }): string => `{${JSON.stringify(path)}:{"$exists":true}}`;
    this.filter = parseQuery(source.sparse ? `{"$or":[${source.keys.map(exists)}]}` : source.partialFilter);
  }

  translate(): Translation {
    const { source, engine } = this;
    const keys = this.usableKeys();
    if (typeof keys === "string") return { source, index: undefined, whyNotBuilt: keys };
    const [first] = keys as [IndexKey];
    const isWhole = keys.length === source.keys.length;
    const predicate = this.predicate(first.table, keys);
    // Without its filter an index still serves every query, but would refuse what MongoDB allows.
    const lacksFilter = (source.partialFilter !== undefined || source.sparse) && predicate === undefined;
    const whyNotUnique = doubtAboutUnique(keys, isWhole, lacksFilter);
    const isUnique = source.unique && !whyNotUnique;
    const natural = this.sqlIndex(keys, (sql) => `lower(${sql})`, first.inverted ? undefined : predicate);
    const index = isUnique ? this.sqlIndex(keys, (sql, key) => this.folded(sql, key.byteOrder), predicate) : natural;
    const twins = isDeepStrictEqual(index.keys, natural.keys)
      ? []
      : [{ ...natural, name: this.nameFor(first.table, "lower") }];
    if (keys.some((key) => this.hasByteOrderTwin(key)) && !natural.method) {
      const inBytes = natural.keys.map((key) => (key.byteOrder === false ? { ...key, byteOrder: true } : key));
      twins.push({ ...natural, name: this.nameFor(first.table, "bytes"), keys: inBytes });
    }
    const ignored: string[] = (source.collationIgnores ?? []).filter((difference) => difference !== "case");
    if (this.ignoresCase && !engine.foldsCase && !engine.foldingCollation)
      ignored.push("the case of letters beyond ASCII");
    return {
      source,
      index,
      whyNotBuilt: this.whyNotBuilt(first.table),
      whyNotUnique,
      shortfall: !isWhole
        ? `it covers only ${keys.map(({ path }) => path).join(", ")}, since one index cannot span an array and other fields`
        : isUnique && ignored.length > 0 && keys.some(({ isText }) => isText)
          ? `it does not ignore ${ignored.join(" or ")}, as the collation does`
          : undefined,
      forUnusual: isUnique ? this.forUnusual(keys) : undefined,
      twins,
    };
  }

  /** An expression on JSONB comes in the database's collation, but ids and MongoDB's order need "C". */
  private hasByteOrderTwin({ isText, isColumn }: IndexKey): boolean {
    return isText && !isColumn && !this.ignoresCase && this.indexed.layout.style?.namesCollation === true;
  }

  private whyNotBuilt(table: TableLayout): string | undefined {
    const { source } = this;
    if (overlooksDifferences(source) && !source.collationIgnores) {
      return `its collation (${source.collationLocale}) was not recorded when the job was planned; \`mongo2yb cutover\` reads it`;
    }
    return table.createdByUs ? undefined : "this job did not make the table, and we add nothing to it";
  }

  /** All of its keys, or the leading ones that one index can have; else the reason why there are none. */
  private usableKeys(): IndexKey[] | string {
    const { source, indexed, root, calls } = this;
    const special = source.keys.find(({ kind }) => typeof kind === "string" && kind !== "hashed")?.kind;
    if (special === "text") return "a text index has no equivalent; --todo gives a starting point";
    if (special !== undefined) return `a ${special} index has no equivalent; --todo gives a starting point`;
    if (source.keys.some(({ path }) => path.endsWith("$**")))
      return "a wildcard index has no equivalent; consider a GIN index on the JSONB column";
    const found = source.keys.map(({ path }) => indexKey(path, indexed.layout, root, calls));
    const reason = found.find((key) => typeof key === "string");
    if (reason !== undefined) return reason;
    const keys = found as IndexKey[];
    const [first] = keys as [IndexKey];
    const end = keys.findIndex(
      (key, place) => place > 0 && (first.inverted || key.inverted || key.table !== first.table),
    );
    return end < 0 ? keys : keys.slice(0, end);
  }

  /** With `keys`, in the form that queries on them imply. Without, exactly. */
  private predicate(table: TableLayout, keys?: IndexKey[], calls = this.calls): string | undefined {
    const { filter, indexed, root, ignoresCase } = this;
    const byPath = keys && new Map(keys.map((key) => [key.path, key]));
    return (
      filter &&
      translateFilter(filter, { layout: indexed.layout, table, profile: root, calls, ignoresCase, keys: byPath })
    );
  }

  /** In lower case, whatever the letters. */
  private folded(sql: string, byteOrder: boolean): string {
    const { foldsCase, foldingCollation } = this.engine;
    const collation = foldsCase ? byteOrder && "default" : foldingCollation;
    return collation ? `lower((${sql}) COLLATE ${quoteName(collation)})` : `lower(${sql})`;
  }

  private sqlIndex(
    keys: IndexKey[],
    fold: (sql: string, key: IndexKey) => string,
    predicate: string | undefined,
  ): SqlIndex {
    const { source, indexed, engine } = this;
    const { table, inverted, family } = keys[0] as IndexKey;
    const hashed = source.keys[0]?.kind === "hashed";
    const method = inverted ? "gin" : hashed && engine.kind === "postgresql" && keys.length === 1 ? "hash" : undefined;
    const tablets = method ? undefined : tabletsFor(indexed.collection, engine);
    // These are looked up by equality, so hashing them loses nothing, and spreads rising values over the tablets.
    const isLookedUp =
      source.unique || family === "objectId" || mainFamily(profileAt(this.root, source.keys[0]?.path ?? "")) === "uuid";
    // The order is always written, since YugabyteDB would otherwise hash the first key and lose range scans.
    const orderAt = (place: number): SqlKey["order"] => {
      if (method) return undefined;
      if (place === 0 && (tablets ? hashed || isLookedUp : hashed) && isHashed(indexed.collection, engine))
        return "HASH";
      return Number(source.keys[place]?.kind) < 0 ? "DESC" : "ASC";
    };
    const sqlKeys = keys.map((key, place): SqlKey => {
      const sql = key.isColumn ? key.sql : `(${key.sql})`;
      const folds = this.ignoresCase && key.isText && (key.family ?? "string") === "string";
      return folds
        ? { sql: `(${fold(key.sql, key)})`, unfolded: sql, order: orderAt(place) }
        : { sql, order: orderAt(place), ...(this.hasByteOrderTwin(key) && { byteOrder: false }) };
    });
    const discriminators = keys.flatMap(({ discriminator }) => (discriminator ? [`(${discriminator})`] : []));
    return {
      table,
      name: this.nameFor(table),
      method,
      keys: sqlKeys,
      uniqueKeys: [...discriminators, ...(indexed.shared ? constantsOf(table) : [])],
      predicate: predicate === "true" ? undefined : predicate,
      tablets,
      functions: this.calls.functions,
    };
  }

  /** MongoDB takes a missing field for null, and two nulls for equal. SQL never holds two NULLs equal. */
  private forUnusual(keys: IndexKey[]): SqlIndex | undefined {
    const { table } = keys[0] as IndexKey;
    const open = keys.filter((key) => key.unusual && !this.filterExcludesUnusual(key));
    if (open.length === 0) return undefined;
    const calls = new FunctionCalls(table.schema);
    const fold = (text: string): string => (this.ignoresCase ? this.folded(text, false) : text);
    const parts = keys.flatMap((key) => key.unusual?.keys(fold, keys.length === 1, calls) ?? [key.sql]);
    const filter = this.predicate(table, undefined, calls);
    if (parts.length + constantsOf(table).length > MAX_INDEX_KEYS) return undefined;
    return {
      table,
      name: this.nameFor(table, "nulls"),
      method: undefined,
      keys: parts.map((sql) => ({ sql: `(${sql})`, order: "ASC" })),
      uniqueKeys: this.indexed.shared ? constantsOf(table) : [],
      predicate: allOf([
        ...(filter && filter !== "true" ? [filter] : []),
        anyOf(open.map(({ unusual }) => unusual?.condition as string)),
      ]),
      tablets: undefined,
      functions: [...this.calls.functions, ...calls.functions],
    };
  }

  /** In a column, a field that exists has a value. In JSONB it may still be null, or of any type. */
  private filterExcludesUnusual({ path, isColumn, family }: IndexKey): boolean {
    if (this.source.sparse) return isColumn && this.source.keys.length === 1;
    const operators = conjunctsOf(this.filter ?? new Map()).flatMap(([name, value]) =>
      name === path ? operatorsOf(value) : [],
    );
    return operators.some(([operator, operand]) => {
      if (operator === "$exists") return isColumn;
      const types = operator === "$type" ? typesNamed(operand) : typesOfValues(listOf(operand));
      return types?.every((type) => familyOf(type) === family);
    });
  }

  private nameFor(table: TableLayout, role?: string): string {
    const { keys, name } = this.source;
    const paths = snakeCase(keys.map(({ path }) => path).join(" "));
    return role
      ? withHash(`${table.name}_${paths}_${role}`, [table.name, name, role])
      : withHash(`${table.name}_${paths}`, [table.name, name]);
  }
}

/** Where equal rows would not mean equal documents. In all other cases UNIQUE is tried, and the rows decide. */
function doubtAboutUnique(keys: IndexKey[], isWhole: boolean, lacksFilter: boolean): string | undefined {
  if (!isWhole || keys.some(({ table, inverted }) => inverted || table.parent))
    return "MongoDB lets one document's array repeat a value";
  if (lacksFilter) return "its filter has no translation, so it covers every row";
  return keys.length + keys.filter((key) => key.discriminator).length > MAX_INDEX_KEYS
    ? "it has too many keys"
    : undefined;
}
