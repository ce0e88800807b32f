// Where the values of a document's field are in the tables.

import { isDeepStrictEqual } from "node:util";
import { escapeName } from "@mongo2yb/common/ejson";
import { quoteName, quoteText } from "@mongo2yb/common/postgres";
import type { CollectionLayout, ColumnLayout, TableLayout, ValueRule } from "../mapping/contract.ts";
import type { Family } from "../schema/families.ts";

/** A column that is not JSONB. */
export interface ColumnPlace {
  kind: "column";
  table: TableLayout;
  sql: string;
  column: ColumnLayout;
  /** The JSONB of a value that did not fit the column. */
  misfit: string | undefined;
}

/** A JSONB column, or a path inside one. */
export interface JsonPlace {
  kind: "json";
  table: TableLayout;
  sql: string;
  /** The same as text, as `->>` gives it. */
  text: string;
  /** Set where it is the column itself, in which null and missing are both NULL. */
  column?: ColumnLayout;
  /** Some of its fields may also have columns of their own. */
  flattened?: GroupPlace;
}

/** A row, or a sub-document whose fields have columns. */
export interface GroupPlace {
  kind: "group";
  table: TableLayout;
  /** From the row. */
  path: string[];
}

/** An array whose elements are the rows of a child table. */
export interface ChildPlace {
  kind: "child";
  table: TableLayout;
}

export type Place = ColumnPlace | JsonPlace | GroupPlace | ChildPlace;

export function documentPlace({ tables: [table] }: CollectionLayout): Place {
  const column = table.columns.find(({ source, castType }) => source.from === "document" && castType === "jsonb");
  return column ? jsonPlace(table, quoteName(column.name)) : rowPlace(table);
}

export function rowPlace(table: TableLayout): GroupPlace {
  return { kind: "group", table, path: [] };
}

export function jsonPlace(table: TableLayout, sql: string): JsonPlace {
  return { kind: "json", table, sql, text: `${sql} #>> '{}'` };
}

/** Undefined if nothing holds it. A path goes on through the rows of a child table, as it does through an array. */
export function placeOf(layout: CollectionLayout, path: readonly string[]): Place | undefined {
  const [root] = layout.tables;
  const id = root.columns.find(({ source }) => source.from === "id");
  if (id && path.length === 1 && path[0] === "_id")
    return { kind: "column", table: root, sql: quoteName(id.name), column: id, misfit: undefined };
  return path.reduce<Place | undefined>(
    (place, name) => place && fieldPlace(layout, place, name),
    documentPlace(layout),
  );
}

/** As `placeOf`, but a field that came too late for a column is found in `_extra`. A transform might have renamed it. */
export function placeOrExtra(layout: CollectionLayout, path: readonly string[]): Place | undefined {
  const [root] = layout.tables;
  const place = placeOf(layout, path);
  const extra = inExtra(root, []);
  if (place || !extra || !root.createdByUs || !layout.style || layout.transformed) return place;
  const above = path.map((_, length) => placeOf(layout, path.slice(0, length + 1)));
  if (above.some((owner) => owner && owner.kind !== "group")) return undefined;
  return path.reduce<Place | undefined>(
    (owner, name) => owner && fieldPlace(layout, owner, name),
    jsonPlace(root, extra),
  );
}

export function fieldPlace(layout: CollectionLayout, place: Place, name: string): Place | undefined {
  const { table } = place;
  if (place.kind === "column") return undefined;
  if (place.kind === "json") {
    const literal = quoteText(escapeName(name));
    const inside: JsonPlace = {
      kind: "json",
      table,
      sql: `${place.sql} -> ${literal}`,
      text: `${place.sql} ->> ${literal}`,
    };
    const own = place.flattened && fieldPlace(layout, place.flattened, name);
    return own?.kind === "group" ? { ...inside, flattened: own } : (own ?? inside);
  }
  const path = [...(place.kind === "group" ? place.path : []), name];
  const children = layout.tables.filter(({ parent }) => parent && layout.tables[parent.table] === table);
  const child = children.find(({ parent }) => isDeepStrictEqual(parent?.path, path));
  if (child) return { kind: "child", table: child };
  const group: GroupPlace = { kind: "group", table, path };
  const column = table.columns.find(({ source }) => source.from === "field" && isDeepStrictEqual(source.path, path));
  if (!column)
    return columnsIn(group).length > 0 || children.some(({ parent }) => isBelow(parent?.path, path))
      ? group
      : undefined;
  const sql = quoteName(column.name);
  if (column.castType === "jsonb") return { ...jsonPlace(table, sql), column, flattened: group };
  return { kind: "column", table, sql, column, misfit: inExtra(table, path) };
}

/** The JSONB that the table's `_extra` has at a path from the row. */
export function inExtra({ columns }: TableLayout, path: string[]): string | undefined {
  const extra = columns.find(({ source, castType }) => source.from === "extra" && castType === "jsonb");
  return extra && [quoteName(extra.name), ...path.map((part) => quoteText(escapeName(part)))].join(" -> ");
}

function isBelow(path: string[] | undefined, prefix: string[]): boolean {
  return path !== undefined && path.length > prefix.length && prefix.every((name, index) => path[index] === name);
}

export function columnsIn({ table, path }: GroupPlace): ColumnLayout[] {
  return table.columns.filter(({ source }) => source.from === "field" && isBelow(source.path, path));
}

/** A condition that the field has a value. Undefined where its own row does not tell. */
export function isPresent(place: Place): string | undefined {
  if (place.kind === "column" || place.kind === "json") return `${place.sql} IS NOT NULL`;
  const columns = place.kind === "group" ? columnsIn(place) : [];
  return columns.length > 0 ? anyOf(columns.map(({ name }) => `${quoteName(name)} IS NOT NULL`)) : undefined;
}

export function anyOf(conditions: string[]): string {
  return conditions.length === 1 ? (conditions[0] as string) : `(${conditions.join(" OR ")})`;
}

/** Each condition that has an OR comes in parentheses already. */
export function allOf(conditions: string[]): string {
  return conditions.join(" AND ");
}

/** The kind of value that a column holds, where that is one kind. */
export function familyOfColumn({ rule, source }: ColumnLayout, { idType }: CollectionLayout): Family | undefined {
  if (source.from === "id" && rule.kind === "text")
    return idType === "string" || idType === "objectId" ? idType : undefined;
  if (rule.kind === "text") return rule.only ?? "string";
  const families: Partial<Record<ValueRule["kind"], Family>> = {
    enum: "string",
    integer: "number",
    float: "number",
    numeric: "number",
    boolean: "bool",
    timestamp: "date",
    date: "date",
    uuid: "binData",
    bytea: "binData",
    array: "array",
  };
  return families[rule.kind];
}

/** Where the values at a path are, and for each array on the way what a query must add to its FROM. Null stands for an array's elements. */
export function valuesAt(
  layout: CollectionLayout,
  path: (string | null)[],
): { place: Place | undefined; arrays: string[] } {
  const arrays: string[] = [];
  let place: Place | undefined = documentPlace(layout);
  for (const name of path) {
    if (place && name !== null) place = fieldPlace(layout, place, name);
    else if (place && place.kind !== "child") place = elementOf(place, arrays);
  }
  return { place, arrays };
}

/** Adds the function that gives the elements to `arrays`. */
function elementOf(place: Place, arrays: string[]): Place | undefined {
  const number = arrays.length + 1;
  const [element, alias] = [
    `_element${number}`,
    `WITH ORDINALITY AS _array${number}(_element${number}, _number${number})`,
  ];
  if (place.kind === "json") {
    arrays.push(`jsonb_array_elements(CASE WHEN jsonb_typeof(${place.sql}) = 'array' THEN ${place.sql} END) ${alias}`);
    return jsonPlace(place.table, element);
  }
  if (place.kind !== "column" || place.column.rule.kind !== "array") return undefined;
  arrays.push(`unnest(${place.sql}) ${alias}`);
  return { ...place, sql: element, column: { ...place.column, rule: place.column.rule.items } };
}
