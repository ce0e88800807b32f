// Puts documents together again from their rows. It knows which field each column stands for, and nothing else of
// the mapper: the values are read from the database's own text.

import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import type {
  CollectionLayout,
  ColumnLayout,
  TableLayout,
  ValueRule,
} from "../../packages/loader/src/targets/sql/mapping/contract.ts";
import type { Row, ScratchTarget } from "./scratch-target.ts";

/** Each value by its path, without what columns give up: nulls, empty containers, and the type of a number. */
export type Values = Map<string, string>;
type Path = (string | number)[];

const WRAPPER =
  /^\$(?:oid|date|number\w+|binary|rawString|regularExpression|timestamp|minKey|maxKey|undefined|symbol|code|dbPointer)$/;
const NUMBER = "\ue000number";

/** Keeps every digit of a bare number. */
export function parseExactly(json: string): unknown {
  return JSON.parse(
    json.replace(/"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g, (token) =>
      token[0] === '"' ? token : `{"${NUMBER}":"${token}"}`,
    ),
  );
}

function normalNumber(text: string): string {
  const [, sign, whole = "", fraction = "", exponent = "0"] = /^(-?)(\d+)\.?(\d*)(?:e([+-]?\d+))?$/i.exec(text) ?? [];
  if (sign === undefined) return text;
  const all = (whole + fraction).replace(/^0+/, "");
  let length = all.length;
  while (all[length - 1] === "0") length--;
  return all === ""
    ? `${sign}0`
    : `${sign}${all.slice(0, length)}e${Number(exponent) - fraction.length + all.length - length}`;
}

function scalarOf(value: unknown): string | undefined {
  if (typeof value === "string") return `string ${Buffer.from(value).toString("base64")}`;
  if (typeof value !== "object") return String(value);
  const wrapper = value as Record<string, unknown>;
  // Before release 12, PostgreSQL prints more digits than it takes to tell a float.
  const float = typeof wrapper.$float === "string" ? Number(wrapper.$float) : undefined;
  if (float !== undefined) return `number ${normalNumber(Object.is(float, -0) ? "-0" : String(float))}`;
  const number =
    wrapper[NUMBER] ?? wrapper.$numberInt ?? wrapper.$numberLong ?? wrapper.$numberDouble ?? wrapper.$numberDecimal;
  if (typeof number === "string") return `number ${normalNumber(number)}`;
  if (typeof wrapper.$rawString === "string") return `string ${wrapper.$rawString}`;
  const date = wrapper.$date as string | { $numberLong: string } | undefined;
  if (date !== undefined) return `date ${typeof date === "string" ? Date.parse(date) : date.$numberLong}`;
  return undefined;
}

export function collect(value: unknown, path: Path, values: Values): Values {
  if (value === null) return values;
  const scalar = scalarOf(value);
  if (scalar !== undefined) {
    if (values.has(JSON.stringify(path))) throw new Error(`Two values at ${JSON.stringify(path)}`);
    return values.set(JSON.stringify(path), scalar);
  }
  for (const [name, inner] of Object.entries(value as object)) {
    // A wrapper's name becomes a step that no stored name can equal.
    const step = Array.isArray(value) ? Number(name) : WRAPPER.test(name) ? `\0${name}` : name;
    collect(inner, [...path, step], values);
  }
  return values;
}

function jsonName(stored: string): string {
  return WRAPPER.test(stored.replace(/^\$+/, "$")) || /^\$+(?:uuid|scope|regex|rawBson)$/.test(stored)
    ? `$${stored}`
    : stored;
}

/** SQL for a column's value, or an array element's, as Extended JSON. */
function asJson(value: string, type: string, rule: ValueRule): string {
  const isObjectId = rule.only === "objectId";
  const subtypeOr = (usual: number): string => (rule.subtype ?? usual).toString(16).padStart(2, "0");
  const binary = (bytes: string, subtype: string): string =>
    `jsonb_build_object('$binary', jsonb_build_object('base64', replace(encode(${bytes}, 'base64'), E'\\n', ''), 'subType', '${subtype}'))`;
  let json = `jsonb_build_object('$numberDecimal', ${value}::text)`;
  if (/^(?:text|boolean|jsonb)$/.test(type))
    json = isObjectId ? `jsonb_build_object('$oid', ${value})` : `to_jsonb(${value})`;
  if (type === "double precision") json = `jsonb_build_object('$float', ${value}::text)`;
  if (type === "bytea") json = binary(value, subtypeOr(0));
  if (type === "uuid") json = binary(`uuid_send(${value})`, subtypeOr(4));
  if (type === "timestamptz") {
    const microseconds = `('x' || encode(timestamptz_send(${value}), 'hex'))::bit(64)::bigint`;
    json = `jsonb_build_object('$date', jsonb_build_object('$numberLong', (${microseconds} / 1000 + 946684800000)::text))`;
  }
  return `CASE WHEN ${value} IS NOT NULL THEN ${json} END`;
}

function selected({ name, type, rule, source }: ColumnLayout): string {
  const column = quoteName(name);
  if (source.from !== "field") return column;

  if (!type.endsWith("[]")) return asJson(column, type, rule);
  return `(SELECT jsonb_agg(${asJson("u.e", type.slice(0, -2), rule.items)} ORDER BY u.n) FROM unnest(${column}) WITH ORDINALITY u(e, n))`;
}

function pathOfRow(layout: CollectionLayout, table: TableLayout, positions: number[]): Path {
  if (table.parent === undefined) return [];
  const outer = pathOfRow(layout, layout.tables[table.parent.table] as TableLayout, positions.slice(0, -1));
  return [...outer, ...table.parent.path.map(jsonName), positions.at(-1) as number];
}

/** By id text. */
export async function rebuild(target: ScratchTarget, layout: CollectionLayout): Promise<Map<string, Values>> {
  const documents = new Map<string, Values>();
  for (const table of layout.tables) {
    const list = table.columns.map((column, index) => `${selected(column)} AS c${index}`);
    const rows: Row[] = await target.select(`SELECT ${list} FROM ${quoteTable(table)}`);
    for (const row of rows) {
      const cells = table.columns.map(({ source }, index) => ({ source, text: row[`c${index}`] ?? "null" }));
      const positions = cells.filter(({ source }) => source.from === "position").map(({ text }) => Number(text));
      const base = pathOfRow(layout, table, positions);
      const values = documents.get(row.c0 as string) ?? new Map();
      documents.set(row.c0 as string, values);
      for (const { source, text } of cells) {
        if (source.from === "extra" || source.from === "document") collect(parseExactly(text), base, values);
        if (source.from === "field")
          collect(parseExactly(text), [...base, ...(source.path ?? []).map(jsonName)], values);
      }
    }
  }
  return documents;
}
