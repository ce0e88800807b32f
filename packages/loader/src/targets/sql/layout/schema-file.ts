// The file that `plan --save-schema` writes and `mapping.schemaFile` reads. People edit it, so it is JSON with comments.

import { isDeepStrictEqual } from "node:util";
import { Refusal } from "@mongo2yb/common/runtime";
import { readTextFile, type Settings } from "@mongo2yb/common/settings";
import type { JSONPath, ParseError } from "jsonc-parser";
import { z } from "zod";
import { arrayPathOf, type CollectionLayout, type ColumnLayout, type ValueRule } from "../mapping/contract.ts";
import { isValidName, MAX_NAME_BYTES } from "../schema/names.ts";

const SCHEMA_FILE_FORMAT = 1;
const MOST_MEGABYTES = 64;
/** As for inferred tables: each level adds a key column, and an index has 32 at most. */
const MOST_ARRAY_NAMES = 16;

const HEADING = `// The tables of mongo2yb. Load by this file with --set mapping.schemaFile=THIS_FILE.
// You may rename tables and columns, change types, and add or remove columns and child tables.
// A field without a column goes to _extra. "holds" says which values a column takes as they are;
// without it, or with a type that does not suit it, values are converted as for table.typeMapping.
`;

const name = z.string().refine(isValidName, `a name must have 1 to ${MAX_NAME_BYTES} bytes`);
/** Dotted, or a list of names where one of them has a dot. */
const path = z.union([z.string().transform((dotted) => dotted.split(".")), z.array(z.string()).min(1)]);
const HOLDS = [
  "string",
  "objectId",
  "number",
  "bool",
  "date",
  "uuid",
  "legacyUuid",
  "binData",
  "any",
  "unknown",
] as const;

const savedColumn = z.strictObject({
  name,
  field: path,
  type: z.string(),
  holds: z.enum(HOLDS).optional(),
  subtype: z.int().min(1).max(255).optional(),
});

const savedCollection = z.strictObject({
  name: z.string(),
  mode: z.enum(["JSONB", "FLAT", "RELATIONAL"]),
  json: z.enum(["relaxed", "canonical", "plain"]).default("relaxed"),
  names: z.enum(["collection", "snake"]).default("collection"),
  id: z.strictObject({ name, type: z.string() }).default({ name: "id", type: "text" }),
  docColumn: name.optional(),
  primaryKey: z.array(z.string()).min(1).optional(),
  tables: z.array(z.strictObject({ name, array: path.default([]), columns: z.array(savedColumn).default([]) })).min(1),
});

const schemaFile = z.strictObject({ format: z.literal(SCHEMA_FILE_FORMAT), collections: z.array(savedCollection) });

export type SavedColumn = z.infer<typeof savedColumn>;
export type SavedCollection = z.infer<typeof savedCollection>;

/** Undefined if no file is set. */
export async function readSchemaFile(settings: Settings): Promise<SavedCollection[] | undefined> {
  const file = settings.get("mapping.schemaFile");
  if (file === undefined) return undefined;
  const { text, latin1Lines } = readTextFile(file, "The schema file", MOST_MEGABYTES);
  const { parseTree, getNodeValue, findNodeAtLocation, printParseErrorCode } = await import("jsonc-parser");
  const refusal = (offset: number, problem: string): Refusal =>
    new Refusal(
      `The schema file ${file} is not valid at line ${text.slice(0, offset).split(/\r?\n|\r/).length}: ${problem}.`,
      "Correct it, or save it anew with `mongo2yb plan --save-schema`.",
    );
  // A field's name that was read in the wrong encoding would match nothing, without a word.
  if (latin1Lines.length > 0)
    throw new Refusal(`Line ${latin1Lines[0]} of the schema file ${file} is not UTF-8.`, "Save it as UTF-8.");
  const errors: ParseError[] = [];
  const tree = parseTree(text, errors, { allowTrailingComma: true });
  const [error] = errors;
  if (error || !tree) {
    throw refusal(
      error?.offset ?? 0,
      error
        ? printParseErrorCode(error.error)
            .replace(/(?<=.)[A-Z]/g, " $&")
            .toLowerCase()
        : "it is empty",
    );
  }
  const value = getNodeValue(tree);
  if (value?.format > SCHEMA_FILE_FORMAT) {
    throw new Refusal(
      `The schema file ${file} has format ${value.format}, written by a newer mongo2yb.`,
      "Upgrade mongo2yb.",
    );
  }
  const at = (location: PropertyKey[], problem: string): Refusal => {
    const nodes = location.map((_, length) => findNodeAtLocation(tree, location.slice(0, length + 1) as JSONPath));
    return refusal(nodes.findLast(Boolean)?.offset ?? 0, problem);
  };
  const result = schemaFile.safeParse(value);
  if (!result.success) {
    const [issue] = result.error.issues as [z.core.$ZodIssue];
    throw at(issue.path, `${String(issue.path.at(-1) ?? "the file")}: ${issue.message}`);
  }
  const { collections } = result.data;
  for (const [index, collection] of collections.entries()) {
    const isRepeated = collections.findIndex((other) => other.name === collection.name) < index;
    const [fault] = isRepeated
      ? [{ location: [], problem: `the collection "${collection.name}" is listed twice` }]
      : faultsOf(collection);
    if (fault) throw at(["collections", index, ...fault.location], fault.problem);
  }
  return collections;
}

/** What would otherwise leave a column empty without a word. */
function* faultsOf({ mode, tables }: SavedCollection): Generator<{ location: (string | number)[]; problem: string }> {
  const arrays = tables.map(({ array }) => JSON.stringify(array));
  for (const [index, { array, columns }] of tables.entries()) {
    const fault = (problem: string, ...inner: (string | number)[]) => ({
      location: ["tables", index, ...inner],
      problem,
    });
    if ((index === 0) !== (array.length === 0))
      yield fault('the first table is the collection\'s own, and each other needs an "array"');
    if (index > 0 && mode !== "RELATIONAL") yield fault("only the mode RELATIONAL has child tables");
    if (array.length > MOST_ARRAY_NAMES) yield fault(`an array's path may have ${MOST_ARRAY_NAMES} names at most`);
    if (arrays.indexOf(JSON.stringify(array)) < index) yield fault("another table has that array");
    if (mode === "JSONB" && columns.length > 0) yield fault("the mode JSONB has no columns for fields");
    for (const [place, { name, field }] of columns.entries()) {
      const earlier = columns.slice(0, place);
      const whole = [...array, ...field];
      if (earlier.some((other) => other.name === name))
        yield fault(`there are two columns "${name}"`, "columns", place);
      if (earlier.some((other) => isDeepStrictEqual(other.field, field)))
        yield fault("another column has that field", "columns", place);
      if (field.some((_, length) => arrays.includes(JSON.stringify(whole.slice(0, array.length + length + 1))))) {
        yield fault("that field belongs to a child table", "columns", place);
      }
    }
  }
}

export interface Saveable {
  plan: { name: string };
  layout: CollectionLayout;
}

/** One column a line, so that a change shows as one line in a review. */
export function formatSchemaFile(collections: Saveable[]): string {
  const pathJson = (names: string[]): string | string[] =>
    names.some((part) => part.includes(".")) ? names : names.join(".");
  const members = (value: object): string =>
    Object.entries(value)
      .flatMap(([key, field]) => (field === undefined ? [] : [`"${key}": ${JSON.stringify(field)}`]))
      .join(", ");
  const list = (items: string[], indent: string): string =>
    items.length === 0 ? "[]" : `[\n${items.map((item) => `${indent}  ${item}`).join(",\n")}\n${indent}]`;
  const entries = collections.map(savedFormOf).map(({ tables, ...settings }) => {
    const formatted = tables.map(({ name, array, columns }) => {
      const lines = columns.map((column) => `{ ${members({ ...column, field: pathJson(column.field) })} }`);
      return `{ ${members({ name, array: array.length > 0 ? pathJson(array) : undefined })}, "columns": ${list(lines, "        ")} }`;
    });
    return `{\n      ${members(settings)},\n      "tables": ${list(formatted, "      ")}\n    }`;
  });
  return `${HEADING}{\n  "format": ${SCHEMA_FILE_FORMAT},\n  "collections": ${list(entries, "  ")}\n}\n`;
}

export function savedFormOf({ plan: { name }, layout }: Saveable): SavedCollection {
  const { tables, mode, jsonEncoding, style, keyedById } = layout;
  const [root] = tables;
  const isId = ({ source }: ColumnLayout): boolean =>
    source.from === "id" || (source.from === "field" && isDeepStrictEqual(source.path, ["_id"]));
  const id = root.columns.find(isId) ?? { name: "id", type: "text" };
  return {
    name,
    mode,
    json: jsonEncoding,
    names: style?.names ?? "collection",
    id: { name: id.name, type: id.type },
    docColumn: root.columns.find(({ source }) => source.from === "document")?.name,
    primaryKey: keyedById ? undefined : root.keyColumns,
    tables: tables.map((table) => ({
      name: table.name,
      array: arrayPathOf(table, tables),
      columns: table.columns.flatMap((column): SavedColumn[] => {
        const { source, rule, untyped } = column;
        if (source.from !== "field" || column === id || !(source.path || table.createdByUs)) return [];
        const values = source.converts ? {} : untyped ? { holds: "unknown" as const } : valuesOf(rule);
        return [{ name: column.name, field: source.path ?? [column.name], type: column.type, ...values }];
      }),
    })),
  };
}

/** What a column holds when nothing is converted. */
export function valuesOf(rule: ValueRule): Pick<SavedColumn, "holds" | "subtype"> {
  switch (rule.kind) {
    case "array":
      return valuesOf(rule.items);
    case "text":
      return { holds: rule.only ?? "string" };
    case "integer":
    case "float":
    case "numeric":
      return { holds: "number" };
    case "boolean":
      return { holds: "bool" };
    case "timestamp":
    case "date":
      return { holds: "date" };
    case "uuid":
      return { holds: rule.subtype === undefined ? "uuid" : "legacyUuid" };
    case "bytea":
      return { holds: "binData", ...(rule.subtype !== undefined && { subtype: rule.subtype }) };
    case "json":
      return { holds: "any" };
    default:
      return { holds: "string" };
  }
}
