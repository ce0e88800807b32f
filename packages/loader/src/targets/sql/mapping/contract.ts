import type { IdType } from "@mongo2yb/common/ejson";
import type { CollectionPlan, CollectionProfile } from "@mongo2yb/common/job";
import type { DocumentBytes } from "../../../item.ts";
import type { Note } from "../../../state/tally.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";

/** What a layout is derived from. */
export interface MappedCollection {
  name: string;
  namespace: string;
  idType: CollectionPlan["idType"];
  repeatsIds?: boolean;
  estimatedDocuments: number;
  estimatedBytes: number;
  profile: CollectionProfile;
}

/** Which values a column holds exactly. `only` keeps out other BSON types that would look the same in it. */
export type ValueRule =
  | { kind: "boolean" }
  | { kind: "integer"; bits: 16 | 32 | 64 }
  | { kind: "float"; bits: 32 | 64 }
  | { kind: "numeric"; digits?: { precision: number; scale: number }; nan: boolean; infinity: boolean }
  | { kind: "text"; only?: "string" | "objectId"; maxLength?: number; maxBytes?: number; padded?: true }
  | { kind: "enum"; labels: string[] }
  | { kind: "timestamp"; precision: number }
  | { kind: "date" }
  /** `subtype` is the one kind of binary that it holds, where that is not the usual one. */
  | { kind: "uuid"; only?: "uuid"; subtype?: number }
  | { kind: "bytea"; subtype?: number }
  | { kind: "json" }
  | { kind: "array"; items: ValueRule }
  /** Any other type. The database parses the text, which must match `pattern` where parsing could round. */
  | { kind: "parsed"; pattern?: string };

export interface FieldSource {
  from: "field";
  /** Stored field names, from the document or array element that the row stands for. */
  path?: string[];
  /** A field that the profile lacks may fill the column too, if their names match. */
  byName?: true;
  /** The user declared the type, which asks for parsing and rounding. */
  converts?: true;
  /** The column's default, for a document without the field. */
  whenMissing?: string;
}

export type ColumnSource =
  | FieldSource
  | { from: "id" | "document" | "now" }
  /** `whenMissing` is for a user's `_extra` that is NOT NULL. */
  | { from: "extra"; whenMissing?: string }
  /** The index in the array at this depth; 0 is the outermost. */
  | { from: "position"; depth: number }
  | { from: "constant"; text: string };

export type JsonEncoding = "relaxed" | "canonical" | "plain";

export interface ColumnLayout {
  name: string;
  /** As in DDL, such as `numeric(18,2)`. */
  type: string;
  /** What text is cast to before it is assigned: no length or scale, since a cast to those cuts silently. */
  castType: string;
  /** Holds the time of the load, so it says nothing about the document. */
  volatile?: true;
  /** It is declared `COLLATE "C"`. */
  byteOrder?: true;
  /** It is `jsonb` only because nothing told of its values, so the user may well give it another type. */
  untyped?: true;
  rule: ValueRule;
  source: ColumnSource;
}

export interface TableLayout {
  schema: string;
  name: string;
  /** False for a table that the user made. */
  createdByUs: boolean;
  /** The columns that we fill, in the order of a row's cells. */
  columns: ColumnLayout[];
  /** The unique key. In a child table its first column holds the document's id. */
  keyColumns: string[];
  /** We fill a `GENERATED ALWAYS AS IDENTITY` key column, so INSERT needs `OVERRIDING SYSTEM VALUE`. */
  overridesIdentity?: true;
  /** In a child table: its parent's index among the tables, and the path from a parent row to the array. */
  parent?: { table: number; path: string[] };
}

export interface TableStyle {
  names: "collection" | "snake";
  /** The database's own collation does not order text by its bytes, as MongoDB does, so ids and keys name one that does. */
  namesCollation: boolean;
}

/** How one collection becomes rows. Stored in the target as JSON, so that every process maps alike. */
export interface CollectionLayout {
  namespace: string;
  /** The root table first; a child table comes after its parent. */
  tables: [TableLayout, ...TableLayout[]];
  /** The root table's column that holds `_id`, if it has one. */
  idColumn?: string;
  /** A row can be found from `_id` alone: `idColumn` is the root table's whole key. */
  keyedById: boolean;
  mode: "JSONB" | "FLAT" | "RELATIONAL";
  jsonEncoding: JsonEncoding;
  onMisfit: "extra" | "dead-letter" | "fail";
  /** The main type of the id text. A `uuid` or `bigint` id column overrides the collection's. */
  idType: IdType;
  /** A transform changes the documents. */
  transformed: boolean;
  /** Missing in a layout from before format 3, whose tables keep the indexes and defaults that they were promised. */
  style?: TableStyle;
}

/** The columns of a user's table that no known field fills. They are the user's own until a document has a field for one. */
export function spareColumns({ createdByUs, columns, keyColumns }: TableLayout): string[] {
  const spare = columns.filter(({ source }) => source.from === "field" && source.path === undefined);
  return createdByUs ? [] : spare.map(({ name }) => name).filter((name) => !keyColumns.includes(name));
}

/** The document cannot become rows; it is set aside as a dead letter. The message holds no value of it. */
export class Unmappable extends Error {}

export interface Mapper {
  /** One empty buffer for each table of the layout, in its order. */
  newRows(expectedBytes: number): RowBuffer[];
  /** Appends the document's rows. On `Unmappable` the buffers are as they were before. */
  map(document: DocumentBytes, rows: RowBuffer[]): readonly Note[];
  /** The text of the id column for a Kafka key, or undefined if no row could have that id. */
  idOfKey(key: string): string | undefined;
  /** The reverse, from the id column read as `::text`; undefined if no key gives that text. */
  keyOfId(id: string): string | undefined;
}

/** From the document to the array that a table stands for; empty for the root table. */
export function arrayPathOf({ parent }: TableLayout, tables: readonly TableLayout[]): string[] {
  return parent ? [...arrayPathOf(tables[parent.table] as TableLayout, tables), ...parent.path] : [];
}

/** The table whose rows have the field that a note names. */
export function tableOfPath(path: string, { tables }: CollectionLayout): TableLayout {
  return tables.findLast((table) =>
    path.startsWith(
      arrayPathOf(table, tables)
        .map((name) => `${name}.`)
        .join(""),
    ),
  ) as TableLayout;
}

export function idColumnOf(root: TableLayout): ColumnLayout | undefined {
  return root.columns.find(({ source }) => source.from === "id");
}
