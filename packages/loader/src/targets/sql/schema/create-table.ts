import { type Engine, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { snakePath } from "../mapping/column-names.ts";
import type { CollectionLayout, ColumnLayout, MappedCollection, TableLayout } from "../mapping/contract.ts";

const GIB = 2 ** 30;
/** Automatic splitting starts from very few tablets, which would leave most nodes idle during a load of this size. */
const LARGE_BYTES = GIB / 4;
const LARGE_DOCUMENTS = 1_000_000;
const BYTES_PER_TABLET = 4 * GIB;
const TABLETS_PER_NODE = { least: 2, most: 24 };
const MAX_ALIGNED_NAME = 32;

/** The tables get their primary key only; other indexes would slow the load. */
export function createTableStatements(
  layout: CollectionLayout,
  collection: MappedCollection,
  engine: Engine,
): { table: TableLayout; sql: string }[] {
  return layout.tables
    .filter((table) => table.createdByUs)
    .map((table) => ({ table, sql: createTable(table, layout, collection, engine) }));
}

function isLarge(collection: MappedCollection): boolean {
  return collection.estimatedBytes >= LARGE_BYTES || collection.estimatedDocuments >= LARGE_DOCUMENTS;
}

/** In a colocated database small tables share one tablet, where nothing can be hashed; large ones opt out. */
export function isHashed(collection: MappedCollection, engine: Engine): boolean {
  return engine.kind === "yugabytedb" && (!engine.colocated || isLarge(collection));
}

function createTable(
  table: TableLayout,
  layout: CollectionLayout,
  collection: MappedCollection,
  engine: Engine,
): string {
  const width = Math.min(MAX_ALIGNED_NAME, Math.max(...table.columns.map(({ name }) => quoteName(name).length)));
  const key = table.keyColumns.map(
    (name, index) => quoteName(name) + (index === 0 && isHashed(collection, engine) ? " HASH" : ""),
  );
  const lines = [
    ...table.columns.map(
      (column) => `${quoteName(column.name).padEnd(width)} ${definition(column, table, layout)},${comment(column)}`,
    ),
    `PRIMARY KEY (${key.join(", ")})`,
  ];
  return `CREATE TABLE ${quoteTable(table)} (\n  ${lines.join("\n  ")}\n)${placement(collection, engine)}`;
}

function definition(column: ColumnLayout, table: TableLayout, { style }: CollectionLayout): string {
  const isKey = table.keyColumns.includes(column.name) || column.source.from === "id";
  const byteOrder = style ? column.byteOrder : isKey && column.rule.kind === "text";
  const collation = byteOrder ? ' COLLATE "C"' : "";
  return `${column.type}${collation}${column.source.from === "document" ? " NOT NULL" : ""}`;
}

/** Names the field where the column's name does not. JSON's escapes keep it on one line. */
function comment({ name, source }: ColumnLayout): string {
  if (source.from !== "field" || source.path === undefined || snakePath(source.path) === name) return "";
  return ` -- ${source.path.map((part) => JSON.stringify(part)).join(".")}`;
}

/** Undefined where the database may decide. */
export function tabletsFor(collection: MappedCollection, engine: Engine): number | undefined {
  if (engine.kind !== "yugabytedb" || !isLarge(collection)) return undefined;
  const nodes = Math.max(1, engine.nodes);
  const wanted = Math.ceil(collection.estimatedBytes / BYTES_PER_TABLET / nodes);
  return nodes * Math.min(TABLETS_PER_NODE.most, Math.max(TABLETS_PER_NODE.least, wanted));
}

function placement(collection: MappedCollection, engine: Engine): string {
  const tablets = tabletsFor(collection, engine);
  return tablets ? `${engine.colocated ? " WITH (COLOCATION = false)" : ""} SPLIT INTO ${tablets} TABLETS` : "";
}
