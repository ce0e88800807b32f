import type { IdType } from "@mongo2yb/common/ejson";
import type { CollectionProfile } from "@mongo2yb/common/job";
import type { RowBuffer } from "../rows/row-buffer.ts";

/** What a layout is derived from. */
export interface MappedCollection {
  name: string;
  namespace: string;
  idType: IdType;
  estimatedDocuments: number;
  estimatedBytes: number;
  profile: CollectionProfile;
}

export interface ColumnLayout {
  name: string;
  /** As in DDL, such as `numeric(18,2)`. */
  type: string;
  /** What text is cast to before it is assigned: no length or scale, since a cast to those cuts silently. */
  castType: string;
  /** Holds the time of the load, so it says nothing about the document. */
  volatile?: true;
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
}

/** A Kafka key and an Extended JSON value, as stretches of a buffer that holds many. */
export interface DocumentBytes {
  readonly bytes: Buffer;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
}

/** Something about a document that the summary counts, by kind and path. */
export interface Note {
  kind: "rawString" | "misfit" | "unforeseen" | "leftOut" | "rounded";
  path: string;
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
