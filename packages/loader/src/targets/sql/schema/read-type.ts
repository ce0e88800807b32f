import { quoteTable, type Sql } from "@mongo2yb/common/postgres";
import { type ColumnType, ruleOfBuiltIn } from "./column-types.ts";

interface TypeRow {
  schema: string;
  name: string;
  kind: string;
  spelled: string;
  bare: string;
  base: number;
  baseModifier: number;
  element: number;
  notNull: boolean;
  defaultText: string | null;
  labels: string[];
}

const TYPE_QUERY = `
  SELECT n.nspname AS schema, t.typname AS name, t.typtype AS kind,
    pg_catalog.format_type(t.oid, $2) AS spelled, pg_catalog.format_type(t.oid, -1) AS bare,
    t.typbasetype AS base, t.typtypmod AS "baseModifier",
    CASE WHEN t.typinput = 'pg_catalog.array_in'::regproc THEN t.typelem ELSE 0::oid END AS element,
    t.typnotnull AS "notNull", t.typdefault AS "defaultText",
    ARRAY(SELECT e.enumlabel::text FROM pg_catalog.pg_enum e WHERE e.enumtypid = t.oid ORDER BY e.enumsortorder) AS labels
  FROM pg_catalog.pg_type t JOIN pg_catalog.pg_namespace n ON n.oid = t.typnamespace
  WHERE t.oid = $1`;

/** A type, with what a domain adds to each of its columns. */
export interface CatalogType extends ColumnType {
  notNull: boolean;
  defaultText: string | null;
}

export async function readType(sql: Sql, oid: number, modifier: number): Promise<CatalogType> {
  const row = (await sql.query<TypeRow>(TYPE_QUERY, [oid, modifier])).rows[0] as TypeRow;
  const own = { notNull: row.notNull, defaultText: row.defaultText };
  const qualified = quoteTable(row);
  if (row.kind === "d") {
    // A cast to the domain would cut as a cast to its base type's length does; assignment checks instead.
    const base = await readType(sql, row.base, row.baseModifier);
    return { ...base, type: qualified, notNull: own.notNull || base.notNull, defaultText: own.defaultText };
  }
  if (row.kind === "e")
    return { ...own, type: qualified, castType: qualified, rule: { kind: "enum", labels: row.labels } };
  if (row.element !== 0) {
    const items = await readType(sql, row.element, modifier);
    return {
      ...own,
      type: `${items.type}[]`,
      castType: `${items.castType}[]`,
      rule: { kind: "array", items: items.rule },
    };
  }
  const modifiers = /\((-?\d+(?:,-?\d+)?)\)/.exec(row.spelled);
  if (row.schema === "pg_catalog") {
    const rule = ruleOfBuiltIn(row.name, modifiers?.[1]?.split(",").map(Number) ?? []);
    // `interval day` and its like drop the smaller units, and no pattern tells which text would lose some.
    const dropsUnits = /^interval (?!.*second)/.test(row.spelled);
    return {
      ...own,
      type: row.spelled,
      castType: row.bare,
      rule: dropsUnits ? { kind: "parsed", pattern: "(?!)" } : rule,
    };
  }
  const type = modifier < 0 ? qualified : qualified + (modifiers?.[0] ?? "");
  return { ...own, type, castType: qualified, rule: { kind: row.name === "citext" ? "text" : "parsed" } };
}
