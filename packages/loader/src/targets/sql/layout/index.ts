import type { Engine } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import {
  arrayPathOf,
  type CollectionLayout,
  type ColumnLayout,
  idColumnOf,
  type MappedCollection,
  type TableLayout,
} from "../mapping/contract.ts";
import { ruleOnEngine } from "../schema/column-types.ts";
import type { ExistingTable } from "../schema/read-table.ts";
import { addDeclaredColumn, applyByteOrder, applyPrimaryKey, newTable } from "./new-table.ts";
import { type Options, readOptions } from "./options.ts";
import { mainIdType } from "./own-columns.ts";
import { readSchemaFile } from "./schema-file.ts";
import { type TableTask, tableFields } from "./table-fields.ts";
import { styledName, TableNames } from "./table-names.ts";
import { usersTable } from "./users-table.ts";

export interface LayoutContext {
  /** The tables of this load's other collections. */
  taken: readonly { schema: string; name: string }[];
  /** A table that the user made. */
  existing(schema: string, name: string): Promise<ExistingTable | undefined>;
  /** Engines differ in which values a numeric column holds. */
  engine: Engine;
}

/** For one collection. Further arrays stay JSONB: on YugabyteDB every table costs tablets. */
const MAX_TABLES = 64;

/** Decides the tables of each collection, from its profile, the settings and the tables that the user has made. */
export async function planLayouts(
  collections: MappedCollection[],
  settings: Settings,
  context: LayoutContext,
): Promise<CollectionLayout[]> {
  const names = new TableNames(context.taken);
  const file = collections.length > 0 ? await readSchemaFile(settings) : undefined;
  const all = collections.map((collection) =>
    readOptions(
      collection,
      settings,
      context.engine,
      file?.find(({ name }) => name === collection.name),
    ),
  );
  // Named tables first, then each collection's own, and only then child tables: a name yields to a better claim.
  const roots = new Map<Options, string>();
  for (const options of all) {
    if (options.table !== undefined)
      roots.set(options, names.claim(await givenName(options.table, options, context), options));
  }
  const isRenamed = ({ collection, style }: Options): number =>
    Number(styledName(collection.name, style) !== collection.name);
  for (const options of all.toSorted((a, b) => isRenamed(a) - isRenamed(b)))
    if (!roots.has(options)) roots.set(options, names.forCollection(options));
  const layouts: CollectionLayout[] = [];
  for (const options of all) layouts.push(await planLayout(roots.get(options) as string, options, names, context));
  return layouts;
}

/** A table created as `Payments`, without quotes, is called `payments`. */
async function givenName(name: string, { schema }: Options, context: LayoutContext): Promise<string> {
  const folded = name.toLowerCase();
  if (folded === name || (await context.existing(schema, name))) return name;
  return (await context.existing(schema, folded)) ? folded : name;
}

async function planLayout(
  name: string,
  options: Options,
  names: TableNames,
  context: LayoutContext,
): Promise<CollectionLayout> {
  const tables = await planTables(name, options, names, context);
  const [root] = tables;
  for (const declaration of options.declarations.unused()) addDeclaredColumn(tables, declaration);
  if (root.createdByUs) applyPrimaryKey(root, options);
  for (const column of tables.flatMap((table) => table.columns))
    column.rule = ruleOnEngine(column.rule, context.engine);
  for (const table of tables) if (table.createdByUs) applyByteOrder(table, arrayPathOf(table, tables), options);
  const id = idColumnOf(root);
  const { collection, style, mode, jsonEncoding, onMisfit, transformed, declarations } = options;
  return {
    namespace: collection.namespace,
    tables,
    ...(id && { idColumn: id.name }),
    keyedById: root.keyColumns.length === 1 && root.keyColumns[0] === id?.name,
    mode,
    jsonEncoding,
    onMisfit,
    idType: id
      ? mainIdType(id.rule, declarations.find(name, id.name, ["_id"]) !== undefined, options)
      : collection.idType,
    transformed,
    style,
  };
}

/** Breadth first, so that where there are too many arrays the outer ones get the tables. */
async function planTables(
  rootName: string,
  options: Options,
  names: TableNames,
  context: LayoutContext,
): Promise<CollectionLayout["tables"]> {
  const { schema } = options;
  const tables: TableLayout[] = [];
  // The columns of a user's table are theirs until a document has a field for them.
  const existingRoot = await context.existing(schema, rootName);
  const profile = existingRoot ? options.root : options.expected;
  const queue: (Omit<TableTask, "existing"> & Pick<TableLayout, "parent">)[] = [
    { name: rootName, path: [], depth: 0, profile },
  ];
  for (const { parent, ...waiting } of queue) {
    const task = { ...waiting, existing: parent ? await context.existing(schema, waiting.name) : existingRoot };
    const room = sharesIds(task, options) ? 0 : MAX_TABLES - queue.length;
    const { leaves, arrays } = tableFields(task, options, room);
    const rootId = tables[0] && requireId(tables[0], task);
    const table = task.existing
      ? usersTable(task, task.existing, leaves, options)
      : newTable(task, leaves, options, rootId);
    for (const { path, items, savedName } of arrays) {
      queue.push({
        name: savedName === undefined ? names.forArray(options, task.name, path) : names.claim(savedName, options),
        path: [...task.path, ...path],
        depth: task.depth + 1,
        profile: items,
        parent: { table: tables.length, path },
      });
    }
    tables.push(parent === undefined ? table : { ...table, parent });
  }
  return tables as CollectionLayout["tables"];
}

/** Child rows point to an id, so the arrays of rows that may share theirs stay JSONB. */
function sharesIds({ depth, existing }: TableTask, { collection, primaryKey, idColumn }: Options): boolean {
  if (depth > 0 || !collection.repeatsIds) return false;
  const isId = (key: readonly string[]): boolean =>
    key.length === 1 && [idColumn, "id", "_id"].includes(key[0] as string);
  return !(existing?.uniqueKeys ?? [primaryKey ?? ["_id"]]).some(isId);
}

function requireId(root: TableLayout, child: TableTask): ColumnLayout {
  const id = idColumnOf(root);
  if (id !== undefined) return id;
  throw new Refusal(
    `The array "${child.path.join(".")}" needs a child table, but "${root.name}" has no text, uuid or integer column for _id that its rows could point to.`,
    "Give the table such a column, or use mapping.mode=FLAT.",
  );
}
