import { isDeepStrictEqual } from "node:util";
import type { PathProfile } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import { ColumnsByName, snakePath } from "../mapping/column-names.ts";
import type { TableStyle } from "../mapping/contract.ts";
import { fieldOf, mainFamily } from "../schema/families.ts";
import { isKeyword } from "../schema/keywords.ts";
import type { NamedField } from "../schema/named-fields.ts";
import { fitName, withSuffix } from "../schema/names.ts";
import type { ExistingTable } from "../schema/read-table.ts";
import type { Options } from "./options.ts";
import type { SavedCollection, SavedColumn } from "./schema-file.ts";
import { commonFields, isArrayOfRecords, isRecord } from "./shapes.ts";

/** One table to be laid out: the collection's own, or that of an array. */
export interface TableTask {
  name: string;
  existing: ExistingTable | undefined;
  /** From the document to the array; empty for the root table. */
  path: string[];
  /** How many arrays lie on that path. */
  depth: number;
  /** Of the objects that its rows stand for. */
  profile: PathProfile | undefined;
}

/** A field that should get a column. Its path starts at the row. */
export interface Leaf {
  path: string[];
  profile: PathProfile | undefined;
  /** From `table.columnMapping`, or from the schema file. */
  mappedTo?: string;
  /** It has a column only because an index or the validator names it. */
  isOnlyNamed?: boolean;
  /** Its column in the schema file. */
  saved?: SavedColumn;
}

export interface TableFields {
  leaves: Leaf[];
  arrays: { path: string[]; items: PathProfile | undefined; savedName?: string }[];
}

export const EXTRA_COLUMN = "_extra";
const SYSTEM_COLUMNS = ["tableoid", "xmin", "cmin", "xmax", "cmax", "ctid", "oid", "ybctid", "ybrowid"];
/** Each level adds a key column, and an index has 32 at most. */
const MAX_CHILD_DEPTH = 16;

export function positionColumn(depth: number, names: TableStyle["names"] | undefined): string {
  return depth === 0 && names !== "snake" ? "position" : `position_${depth + 1}`;
}

function startsWith(path: readonly string[], prefix: readonly string[]): boolean {
  return prefix.length <= path.length && prefix.every((name, index) => path[index] === name);
}

/** Sorts a table's fields into columns and child tables. At most `maxChildren` arrays get a table. */
export function tableFields(task: TableTask, options: Options, maxChildren: number): TableFields {
  const fields: TableFields = { leaves: [], arrays: [] };
  if (options.mode === "JSONB") return fields;
  if (options.saved) return savedFields(task, options.saved);
  const { share } = options.evidence;
  const mappings = options.mappings
    .filter(({ path }) => path.length > task.path.length && startsWith(path, task.path))
    .map(({ path, column }) => ({ path: path.slice(task.path.length), column }));
  const usersColumns = new ColumnsByName(task.existing?.columns ?? []);

  const staysWhole = (path: string[]): boolean => {
    if (options.mode === "FLAT" || options.declarations.find(task.name, snakePath(path), [...task.path, ...path]))
      return true;
    const kind = usersColumns.best(path)?.column.rule.kind;
    return kind === "json" || ((kind === "text" || kind === "array") && !usersColumns.hasPrefix(path));
  };
  const visit = (profile: PathProfile | undefined, prefix: string[]): void => {
    const named = task.existing ? undefined : options.named.at([...task.path, ...prefix]);
    for (const field of commonFields(profile, named)) {
      const path = [...prefix, field.name];
      if (task.depth === 0 && prefix.length === 0 && field.name === "_id") {
        fields.leaves.push(...indexedPartsOfId(field, named?.fields.get("_id"), mappings));
        continue;
      }
      const mapping = mappings.find((known) => known.path.length === path.length && startsWith(known.path, path));
      const splits = task.depth < MAX_CHILD_DEPTH && fields.arrays.length < maxChildren;
      if (mapping !== undefined) {
        fields.leaves.push({ path, profile: field, mappedTo: mapping.column });
        mappings.splice(mappings.indexOf(mapping), 1);
      } else if (isRecord(field, share) && !staysWhole(path)) visit(field, path);
      else if (splits && isArrayOfRecords(field, share) && !staysWhole(path))
        fields.arrays.push({ path, items: field.items });
      else fields.leaves.push({ path, profile: field, isOnlyNamed: isUnseen([...task.path, ...path], options.root) });
    }
  };
  visit(task.profile, []);
  for (const { path, column } of mappings) {
    if (fields.arrays.some((array) => startsWith(path, array.path))) continue;
    fields.leaves.push({ path, profile: profileOfMapped(task, path), mappedTo: column });
  }
  return fields;
}

/** The path goes on through an array's elements. */
function isUnseen(path: string[], root: PathProfile | undefined): boolean {
  return path.reduce((owner, name) => fieldOf(owner, name) ?? fieldOf(owner?.items, name), root) === undefined;
}

/** The id column has a compound id only as one text. */
function indexedPartsOfId(id: PathProfile, named: NamedField | undefined, mappings: { path: string[] }[]): Leaf[] {
  return [...(named?.fields ?? [])]
    .filter(([name, { isIndexed }]) => isIndexed && !mappings.some(({ path }) => startsWith(path, ["_id", name])))
    .map(([name]) => ({ path: ["_id", name], profile: fieldOf(id, name), isOnlyNamed: true }));
}

function savedFields({ path: own, profile }: TableTask, { tables }: SavedCollection): TableFields {
  const profileAtPath = (path: string[]): PathProfile | undefined => path.reduce(fieldOf, profile);
  const table = tables.find(({ array }) => isDeepStrictEqual(array, own));
  const inner = tables.filter(({ array }) => array.length > own.length && startsWith(array, own));
  const children = inner.filter(
    (child) => !inner.some((other) => other !== child && startsWith(child.array, other.array)),
  );
  return {
    leaves: (table?.columns ?? []).map((saved) => ({
      path: saved.field,
      profile: profileAtPath(saved.field),
      mappedTo: saved.name,
      saved,
    })),
    arrays: children.map(({ name, array }) => {
      const path = array.slice(own.length);
      return { path, items: profileAtPath(path)?.items, savedName: name };
    }),
  };
}

function profileOfMapped(task: TableTask, path: string[]): PathProfile | undefined {
  let profile = task.profile;
  for (const name of path) {
    if (mainFamily(profile) === "array") {
      throw new Refusal(
        `table.columnMapping.${[...task.path, ...path].join(".")} leads into an array, which one column cannot stand for.`,
        "Map the array as a whole, or let mapping.mode=RELATIONAL give it a child table.",
      );
    }
    profile = fieldOf(profile, name);
  }
  return profile;
}

/** Of fields that want one name, one with values comes first, and then the one that has the name already. The order of the sample plays no part. */
export function byClaim(leaves: readonly Leaf[]): Leaf[] {
  const key = ({ path, isOnlyNamed }: Leaf): string =>
    `${isOnlyNamed ? 1 : 0} ${path.join("_") === snakePath(path) ? 0 : 1} ${String(path.length).padStart(3)} ${JSON.stringify(path)}`;
  return leaves
    .map((leaf) => ({ leaf, key: key(leaf) }))
    .sort((a, b) => (a.key < b.key ? -1 : 1))
    .map(({ leaf }) => leaf);
}

/** The names that we give the fields' columns, beside the columns called `reserved`. */
export function columnNames(
  leaves: readonly Leaf[],
  reserved: readonly string[],
  style: TableStyle,
): Map<Leaf, string> {
  const ours = new Set([...reserved, ...SYSTEM_COLUMNS]);
  const names = new Map<Leaf, string>();
  for (const leaf of leaves) if (leaf.mappedTo !== undefined) names.set(leaf, leaf.mappedTo);
  const taken = new Set([...ours, ...names.values()]);
  const clashes: [Leaf, string][] = [];
  for (const leaf of byClaim(leaves.filter(({ mappedTo }) => mappedTo === undefined))) {
    const plain = snakePath(leaf.path).replace(/^\d/, "_$&");
    const name = fitName(
      ours.has(plain) || (style.names === "snake" && isKeyword(plain)) ? `${plain}_field` : plain,
      leaf.path,
    );
    if (taken.has(name)) clashes.push([leaf, name]);
    else names.set(leaf, name);
    taken.add(name);
  }
  for (const [leaf, name] of clashes) {
    let number = 2;
    while (taken.has(withSuffix(name, `_${number}`))) number++;
    names.set(leaf, withSuffix(name, `_${number}`));
    taken.add(withSuffix(name, `_${number}`));
  }
  return names;
}

export function isSystemColumn(name: string): boolean {
  return SYSTEM_COLUMNS.includes(name) && name !== "oid";
}
