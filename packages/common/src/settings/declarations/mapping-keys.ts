import * as types from "../value-types.ts";
import type { Declarations } from "./declaration.ts";

const mapping = { scope: "mapping", perCollection: true } as const;
const destination = { scope: "destination", perCollection: true } as const;

export const MAPPING_KEYS = {
  "table.target.schema": { type: types.text, doc: "The schema of the tables.", default: "public", ...destination },
  "table.target.table": { type: types.text, doc: "The table's name.", unset: "the collection's", ...destination },
  "mapping.mode": {
    type: types.oneOf(["JSONB", "FLAT", "RELATIONAL"]),
    doc: "One JSONB column, a column per field, or columns and child tables. Same as `--mode`.",
    default: "JSONB",
    ...mapping,
  },
  "mapping.names": {
    type: types.oneOf(["collection", "snake"]),
    doc: "`collection` names a table as its collection is named. `snake` gives tables and columns names that never need quotes.",
    default: "collection",
    ...mapping,
  },
  "mapping.schemaFile": {
    type: types.path,
    doc: "Takes the tables from a file that `plan --save-schema` wrote, instead of inferring them.",
    scope: "mapping",
  },
  "mapping.idColumn": { type: types.text, doc: "The column that holds `_id`.", default: "id", ...mapping },
  "mapping.docColumn": { type: types.text, doc: "The document's column, in JSONB mode.", default: "doc", ...mapping },
  "mapping.idType": {
    type: types.oneOf(["TEXT", "UUID", "BIGINT"]),
    doc: "The id column's type. With `UUID` or `BIGINT`, an id of another type is a dead letter.",
    default: "TEXT",
    ...mapping,
  },
  "mapping.json": {
    type: types.oneOf(["relaxed", "canonical", "plain"]),
    doc: "How BSON types are encoded inside JSONB.",
    default: "relaxed",
    ...mapping,
  },
  "mapping.onMisfit": {
    type: types.oneOf(["extra", "dead-letter", "fail"]),
    doc: "What becomes of a value that its column cannot hold exactly; `extra` keeps it in the `_extra` column.",
    default: "extra",
    ...mapping,
  },
  "mapping.typeCheck": {
    type: types.oneOf(["sample", "scan", "skip"]),
    doc: "Finds column types from a sample, from every document, or only from what is declared.",
    default: "sample",
    perCollection: true,
  },
  "mapping.sampleSize": {
    type: types.wholeNumber(1),
    doc: "Documents in that sample. Unless this is set, a collection of up to 32 MB and 100,000 documents is read whole.",
    default: "1000",
    perCollection: true,
  },
  "mapping.indexes": {
    type: types.flag,
    doc: "Builds MongoDB's indexes after the load.",
    default: "true",
    perCollection: true,
  },
  "table.primaryKey": { type: types.listOf("columns"), doc: "The table's key.", unset: "the id column", ...mapping },
  "table.constantColumns.names": { type: types.listOf("columns"), doc: "Extra columns with fixed values.", ...mapping },
  "table.constantColumns.values": {
    type: types.text,
    doc: "Their values, in the same order. `CURRENT_TIMESTAMP` is the time of the load.",
    ...mapping,
  },
  "table.constantColumns.splitRegex": {
    type: types.regularExpression,
    doc: "What separates those values.",
    default: ",",
    ...mapping,
  },
  "table.constantColumns.timestamp": {
    type: types.wholeNumber(0),
    doc: "The epoch seconds that the timestamp placeholder stands for in those values. Later runs keep the first one's.",
    unset: "when the load began",
    scope: "mapping",
  },
  "table.validate": {
    type: types.flag,
    doc: "Counts the table's rows at the end, and checks them against the documents read.",
    default: "true",
    perCollection: true,
  },
  "transform.file": {
    type: { ...types.matching(/\.(js|mjs|cjs|py)$/i, "the path of a .js, .mjs, .cjs or .py file"), isPath: true },
    doc: "A function that changes or drops each document. See [Transforms](transforms.md).",
    ...mapping,
  },
  "transform.timeoutSeconds": {
    type: types.positiveNumber(86_400),
    doc: "The load stops when that function spends longer than this on one document.",
    default: "30",
    perCollection: true,
  },
} as const satisfies Declarations;

/** Keys that end in a name of the user's choice. */
export const PREFIXED_KEYS = {
  embed: {
    type: types.text,
    doc: "For a table of [an SQL source](sql-source.md): the child table to embed as an array in this field. `embed.<field>.<inner>` goes deeper.",
    scope: "source",
    perCollection: true,
  },
  embedOn: {
    type: types.listOf("columns"),
    doc: "That child's columns that name its parent.",
    unset: "its foreign key",
    scope: "reading",
    perCollection: true,
  },
  "table.columnMapping": { type: types.text, doc: "The column for the field at this dotted path.", ...mapping },
  "table.typeMapping": {
    type: types.sqlType,
    doc: "This column's type. Declaring one asks for conversion: text is parsed, and numbers are rounded and counted.",
    ...mapping,
  },
} as const satisfies Declarations;
