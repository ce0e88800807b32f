import { occurrences } from "@mongo2yb/common/profile";
import { Refusal } from "@mongo2yb/common/runtime";
import type { ColumnLayout, TableLayout } from "../mapping/contract.ts";
import { mainFamily } from "../schema/families.ts";
import type { NamedField } from "../schema/named-fields.ts";
import { builtInType, type Declaration, declaredType } from "./declared-types.ts";
import { inferKeyType, inferType } from "./infer-type.ts";
import { checkName, type Options } from "./options.ts";
import { column, constantColumn, idColumn, namedKey, PARENT_ID_COLUMN } from "./own-columns.ts";
import { savedColumnLayout } from "./saved-layout.ts";
import {
  columnNames,
  EXTRA_COLUMN,
  isSystemColumn,
  type Leaf,
  positionColumn,
  type TableTask,
} from "./table-fields.ts";

/** PostgreSQL's row must fit 8,160 bytes even when every long value has been moved out of it. */
const ROW_BYTES = 7200;
const FIXED_BYTES = 8;
/** The longest value that stays in the row. */
const VARIABLE_BYTES = 24;

/** Lays out a table that we create. `rootId` is the root table's id column, for a child table. */
export function newTable(task: TableTask, leaves: Leaf[], options: Options, rootId?: ColumnLayout): TableLayout {
  const first = rootId === undefined ? rootColumns(task, options) : childKey(task, rootId, options);
  const last = [
    ...(rootId === undefined ? constants(task, options) : []),
    ...(options.mode === "JSONB" ? [] : [column(EXTRA_COLUMN, builtInType("jsonb"), { from: "extra" })]),
  ];
  const names = columnNames(
    leaves,
    [...first, ...last].map(({ name }) => name),
    options.style,
  );
  const fields = new Map(leaves.map((leaf) => [leaf, fieldColumn(names.get(leaf) as string, leaf, task, options)]));
  const table: TableLayout = {
    schema: options.schema,
    name: task.name,
    createdByUs: true,
    columns: [...first, ...withinRowLimit(fields, options.named.at(task.path)), ...last],
    keyColumns: first.filter(({ source }) => source.from !== "document").map(({ name }) => name),
  };
  checkNames(table);
  return table;
}

function rootColumns(task: TableTask, options: Options): ColumnLayout[] {
  const declaration = options.declarations.use(task.name, options.idColumn, ["_id"]);
  const type = declaration === undefined ? builtInType(options.idType) : declaredType(declaration);
  const id = idColumn(options.idColumn, type, declaration !== undefined, options);
  return options.mode === "JSONB" ? [id, column(options.docColumn, builtInType("jsonb"), { from: "document" })] : [id];
}

function childKey(task: TableTask, rootId: ColumnLayout, { style }: Options): ColumnLayout[] {
  const positions = Array.from({ length: task.depth }, (_, depth) =>
    column(positionColumn(depth, style.names), builtInType("integer"), { from: "position", depth }),
  );
  return [column(PARENT_ID_COLUMN, rootId, { from: "id" }), ...positions];
}

function constants(task: TableTask, options: Options): ColumnLayout[] {
  return options.constants.map(({ name, value }) => {
    const declaration = options.declarations.use(task.name, name);
    const usual = builtInType(typeof value === "string" ? "text" : "timestamptz");
    return constantColumn(name, declaration === undefined ? usual : declaredType(declaration), value);
  });
}

function fieldColumn(name: string, leaf: Leaf, task: TableTask, options: Options): ColumnLayout {
  const { path, profile } = leaf;
  if (leaf.saved) return savedColumnLayout(leaf.saved);
  const named = options.named.at([...task.path, ...path]);
  const declaration = options.declarations.use(task.name, name, [...task.path, ...path]);
  if (declaration !== undefined)
    return column(name, declaredType(declaration), { from: "field", path, converts: true });
  const isKey =
    task.depth === 0 &&
    options.primaryKey?.some((key) => [name, path.join(".")].some((own) => own.toLowerCase() === key.toLowerCase()));
  // The validator leaves no room for an Int64, so the column need not.
  const isInt32 =
    named?.types?.every((type) => type === "int" || type === "null") &&
    !profile?.types.long &&
    !profile?.types.double &&
    !profile?.types.decimal;
  const evidence = isInt32 ? { ...options.evidence, complete: true } : options.evidence;
  const type = isKey ? inferKeyType(profile, evidence) : inferType(profile, evidence, options.mode === "RELATIONAL");
  const isUntyped = !isKey && mainFamily(profile) === undefined && named?.types === undefined;
  return { ...column(name, type, { from: "field", path }), ...(isUntyped && { untyped: true }) };
}

/** Where not all fields fit a row, those that the user, an index or the validator named come first, and then the commonest. */
function withinRowLimit(fields: Map<Leaf, ColumnLayout>, named: NamedField | undefined): ColumnLayout[] {
  const worth = ([leaf, { source }]: [Leaf, ColumnLayout]): number =>
    leaf.mappedTo !== undefined || "converts" in source || named?.at(leaf.path)
      ? Number.MAX_SAFE_INTEGER
      : occurrences(leaf.profile);
  const kept = new Set<ColumnLayout>();
  let bytes = 0;
  for (const [, candidate] of [...fields].sort((a, b) => worth(b) - worth(a))) {
    bytes += ["boolean", "integer", "float", "timestamp", "date"].includes(candidate.rule.kind)
      ? FIXED_BYTES
      : VARIABLE_BYTES;
    if (bytes <= ROW_BYTES) kept.add(candidate);
  }
  return [...fields.values()].filter((candidate) => kept.has(candidate));
}

/** A declared type that no known field claims is for a field that the profile lacks, perhaps one that a transform adds. */
export function addDeclaredColumn(tables: readonly [TableLayout, ...TableLayout[]], declaration: Declaration): void {
  const named = tables.find(({ name }) => declaration.key.startsWith(`${name}.`));
  const table = named ?? tables[0];
  if (!table.createdByUs) return;
  const path = declaration.key.slice(named === undefined ? 0 : named.name.length + 1).split(".");
  const name = checkName(`table.typeMapping.${declaration.key}`, path.join("_"));
  const field = path.length > 1 ? { path } : { byName: true as const };
  table.columns.splice(-1, 0, column(name, declaredType(declaration), { from: "field", converts: true, ...field }));
  checkNames(table);
}

export function applyPrimaryKey(root: TableLayout, options: Options): void {
  root.keyColumns = namedKey(root.columns, options) ?? root.keyColumns;
}

/**
 * A join can use an index only in the collation of what it is compared with, so ids, references and indexed text share
 * one. A column whose index ignores case is left out, since under "C" `lower` knows only ASCII.
 */
export function applyByteOrder(table: TableLayout, path: string[], { named, style }: Options): void {
  for (const each of style.namesCollation ? table.columns : []) {
    const { name, rule, source } = each;
    const field = source.from === "field" && source.path ? named.at([...path, ...source.path]) : undefined;
    const isKey = table.keyColumns.includes(name) || source.from === "id";
    const values = rule.kind === "array" ? rule.items : rule;
    if (values.kind === "text" && (isKey || values.only === "objectId" || (field?.isIndexed && !field.ignoresCase)))
      each.byteOrder = true;
  }
}

function checkNames(table: TableLayout): void {
  const seen = new Set<string>();
  for (const { name } of table.columns) {
    if (seen.has(name) || isSystemColumn(name)) {
      throw new Refusal(
        `The settings give the table "${table.name}" a column "${name}", but that name is in use.`,
        "Choose another name in table.columnMapping, table.constantColumns.names, mapping.idColumn or mapping.docColumn.",
      );
    }
    seen.add(name);
  }
}
