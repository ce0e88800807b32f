import { quoteTable, type Sql } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { ColumnType } from "./column-types.ts";
import { type CatalogType, readType } from "./read-type.ts";

export interface ExistingColumn extends ColumnType {
  name: string;
  notNull: boolean;
  /** The database fills it when we do not: it has a default, or is an identity or generated column. */
  filledByDatabase: boolean;
  /** The default's text, where it is a plain constant. */
  constantDefault?: string;
  generated: boolean;
  alwaysIdentity: boolean;
}

export interface ExistingTable {
  oid: number;
  schema: string;
  name: string;
  columns: ExistingColumn[];
  /** The columns of each unique index that `ON CONFLICT` can use, the primary key first. */
  uniqueKeys: string[][];
}

interface ColumnRow {
  name: string;
  type: number;
  modifier: number;
  notNull: boolean;
  identity: string;
  generated: boolean;
  defaultText: string | null;
}

// Every table defines a type of its name, so an enum or a domain is in the way too.
const RELATION_QUERY = `
  SELECT c.oid, c.relkind::text AS kind
  FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
  WHERE n.nspname = $1 AND c.relname = $2
  UNION ALL
  SELECT t.oid, 'type' FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
  WHERE n.nspname = $1 AND t.typname = $2 AND t.typtype IN ('e', 'd', 'r')`;

// PostgreSQL 11 has no attgenerated; reading it through JSON gives NULL there instead of an error.
const COLUMNS_QUERY = `
  SELECT a.attname AS name, a.atttypid AS type, a.atttypmod AS modifier, a.attnotnull AS "notNull",
    a.attidentity AS identity, coalesce(to_jsonb(a) ->> 'attgenerated', '') <> '' AS generated,
    pg_catalog.pg_get_expr(d.adbin, d.adrelid) AS "defaultText"
  FROM pg_catalog.pg_attribute a LEFT JOIN pg_catalog.pg_attrdef d ON d.adrelid = a.attrelid AND d.adnum = a.attnum
  WHERE a.attrelid = $1 AND a.attnum > 0 AND NOT a.attisdropped
  ORDER BY a.attnum`;

const UNIQUE_KEYS_QUERY = `
  SELECT ARRAY(
    SELECT a.attname::text
    FROM unnest(i.indkey::int2[]) WITH ORDINALITY AS k(number, place)
    JOIN pg_catalog.pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number
    WHERE k.place <= i.indnkeyatts ORDER BY k.place) AS columns
  FROM pg_catalog.pg_index i
  WHERE i.indrelid = $1 AND i.indisunique AND i.indisvalid AND i.indimmediate
    AND i.indpred IS NULL AND i.indexprs IS NULL
  ORDER BY i.indisprimary DESC, i.indexrelid`;

const OTHER_RELATIONS: Record<string, string> = {
  v: "a view",
  m: "a materialized view",
  f: "a foreign table",
  S: "a sequence",
  i: "an index",
  I: "an index",
  c: "a composite type",
  type: "a type",
};

export async function readTable(sql: Sql, schema: string, name: string): Promise<ExistingTable | undefined> {
  const relation = (await sql.query<{ oid: number; kind: string }>(RELATION_QUERY, [schema, name])).rows[0];
  if (relation === undefined) return undefined;
  if (relation.kind !== "r" && relation.kind !== "p") {
    throw new Refusal(
      `${quoteTable({ schema, name })} is ${OTHER_RELATIONS[relation.kind] ?? "not a table"}, so rows cannot be loaded into it.`,
      "Name another table with table.target.table, or another schema with table.target.schema.",
    );
  }
  const types = new Map<string, CatalogType>();
  const columns: ExistingColumn[] = [];
  for (const row of (await sql.query<ColumnRow>(COLUMNS_QUERY, [relation.oid])).rows) {
    const type = types.get(`${row.type} ${row.modifier}`) ?? (await readType(sql, row.type, row.modifier));
    types.set(`${row.type} ${row.modifier}`, type);
    columns.push(describeColumn(row, type));
  }
  const keys = await sql.query<{ columns: string[] }>(UNIQUE_KEYS_QUERY, [relation.oid]);
  return { oid: relation.oid, schema, name, columns, uniqueKeys: keys.rows.map((key) => key.columns) };
}

function describeColumn(row: ColumnRow, { type, castType, rule, ...domain }: CatalogType): ExistingColumn {
  const defaultText = row.defaultText ?? domain.defaultText;
  const constantDefault = defaultText === null || row.generated ? undefined : constantOf(defaultText, castType);
  return {
    name: row.name,
    type,
    castType,
    rule,
    notNull: row.notNull || domain.notNull,
    filledByDatabase: defaultText !== null || row.identity !== "",
    ...(constantDefault === undefined ? {} : { constantDefault }),
    generated: row.generated,
    alwaysIdentity: row.identity === "a",
  };
}

/** Reads `0`, `true` or `'new'::text`. A constant of another type than the column's is left to the database. */
function constantOf(expression: string, castType: string): string | undefined {
  if (/^(?:\d+|true|false)$/.test(expression)) return expression;
  if (/^\d+\.\d+$/.test(expression))
    return /^(?:numeric|real|double precision)$/.test(castType) ? expression : undefined;
  const [, text, cast = ""] = /^'((?:[^']|'')*)'::([\w ."]+(?:\[\])?)$/.exec(expression) ?? [];
  const sameType = castType.replaceAll('"', "").endsWith(cast.replaceAll('"', "")) || cast === "integer";
  // Outside ISO, the text of a date depends on the session that printed it.
  if (/^(?:date|timestamp)/.test(castType) && !/^\d{4}-/.test(text ?? "")) return undefined;
  return sameType ? text?.replaceAll("''", "'") : undefined;
}
