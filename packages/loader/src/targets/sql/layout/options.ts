import type { PathProfile } from "@mongo2yb/common/job";
import type { Engine } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import { constantColumns, Settings } from "@mongo2yb/common/settings";
import type { CollectionLayout, MappedCollection, TableStyle } from "../mapping/contract.ts";
import { fieldOf } from "../schema/families.ts";
import { type NamedField, namedFields, withNamedFields } from "../schema/named-fields.ts";
import { isValidName, MAX_NAME_BYTES } from "../schema/names.ts";
import { Declarations, parseType } from "./declared-types.ts";
import type { Evidence } from "./infer-type.ts";
import type { SavedCollection } from "./schema-file.ts";

/** A `table.columnMapping` setting. */
export interface ColumnMapping {
  path: string[];
  column: string;
}

/** The settings and evidence from which one collection's tables are derived. */
export interface Options extends Pick<CollectionLayout, "mode" | "jsonEncoding" | "onMisfit" | "transformed"> {
  collection: MappedCollection;
  style: TableStyle;
  /** What the schema file has for this collection, which then stands in for inference. */
  saved: SavedCollection | undefined;
  named: NamedField;
  schema: string;
  /** Where the user named it. */
  table: string | undefined;
  idColumn: string;
  /** The id column was named for `_id` by `table.columnMapping`, so no other name will do. */
  idColumnMapped: boolean;
  idType: "TEXT" | "UUID" | "BIGINT";
  docColumn: string;
  primaryKey: readonly string[] | undefined;
  constants: ReturnType<typeof constantColumns>;
  mappings: ColumnMapping[];
  declarations: Declarations;
  /** What was seen; undefined where no document was looked at. */
  root: PathProfile | undefined;
  /** The same with the named fields, for the tables that we create. */
  expected: PathProfile | undefined;
  evidence: Evidence;
}

/** A few strays should not turn a column of numbers into JSONB, as long as `_extra` may take them. */
const TOLERANT_SHARE = 0.9;

export function readOptions(
  collection: MappedCollection,
  all: Settings,
  engine: Engine,
  saved: SavedCollection | undefined,
): Options {
  const own = all.forCollection(collection.name);
  const settings = saved ? withSavedSettings(own, saved) : own;
  const named = namedFields(collection.profile);
  const mode = settings.get("mapping.mode");
  const onMisfit = settings.get("mapping.onMisfit");
  const { profile } = collection;
  const root = settings.get("mapping.typeCheck") === "skip" || profile.documents === 0 ? undefined : profile.root;
  // Files that switch between modes keep these keys in JSONB mode, where they mean nothing.
  const columns = new Map(mode === "JSONB" ? [] : settings.prefixed("table.columnMapping"));
  const types = new Map(mode === "JSONB" ? [] : settings.prefixed("table.typeMapping"));
  for (const [path, column] of columns) checkName(`table.columnMapping.${path}`, column);
  const constants = constantColumns(settings);
  for (const { name } of constants) checkName("table.constantColumns.names", name);
  const table = settings.get("table.target.table");
  return {
    collection,
    style: { names: settings.get("mapping.names"), namesCollation: !engine.ordersBytewise },
    saved,
    named,
    mode,
    jsonEncoding: settings.get("mapping.json"),
    onMisfit,
    transformed: settings.has("transform.file"),
    schema: checkName("table.target.schema", settings.get("table.target.schema")),
    table: table === undefined ? undefined : checkName("table.target.table", table),
    idColumn: columns.get("_id") ?? checkName("mapping.idColumn", settings.get("mapping.idColumn")),
    idColumnMapped: columns.has("_id"),
    idType: settings.get("mapping.idType"),
    docColumn: checkName("mapping.docColumn", settings.get("mapping.docColumn")),
    primaryKey: settings.get("table.primaryKey"),
    constants,
    mappings: [...columns]
      .filter(([path]) => path !== "_id")
      .map(([path, column]) => ({ path: seenPath(path.split("."), profile.root) ?? path.split("."), column })),
    declarations: new Declarations(types),
    root,
    expected:
      settings.get("mapping.typeCheck") === "skip" ? undefined : withNamedFields(root, named, onMisfit === "extra"),
    evidence: { complete: profile.evidence === "scan", share: onMisfit === "extra" ? TOLERANT_SHARE : 1 },
  };
}

export function checkName(key: string, name: string): string {
  if (isValidName(name)) return name;
  throw new Refusal(
    `${key} gives the name ${JSON.stringify(name)}, which PostgreSQL cannot hold.`,
    `Use a name of 1 to ${MAX_NAME_BYTES} bytes.`,
  );
}

/** A dot separates names, unless only a field with a dot in its name fits the path. */
function seenPath(parts: string[], profile: PathProfile): string[] | undefined {
  if (parts.length === 0) return [];
  for (let taken = 1; taken <= parts.length; taken++) {
    const name = parts.slice(0, taken).join(".");
    const field = fieldOf(profile, name);
    const rest = field && seenPath(parts.slice(taken), field);
    if (rest !== undefined) return [name, ...rest];
  }
  return undefined;
}

/** The settings that the file stands in for. */
const SET_BY_SCHEMA_FILE = /^(collection\.|table\.(columnMapping|typeMapping)\.|table\.primaryKey$|mapping\.idType$)/;

/** `settings` are the collection's own. */
function withSavedSettings(settings: Settings, saved: SavedCollection): Settings {
  const { name, mode, json, names, id, docColumn, primaryKey, tables } = saved;
  if (settings.has("mapping.mode") && settings.get("mapping.mode") !== mode) {
    throw new Refusal(
      `The schema file has the mode ${mode} for ${name}, but mapping.mode is ${settings.get("mapping.mode")}.`,
      "Leave out --mode and mapping.mode, or save the schema anew.",
    );
  }
  // JSONB mode takes no declared types, so there the id's goes by its own setting.
  const idType = parseType(id.type)?.type ?? id.type;
  return new Settings({
    ...Object.fromEntries(Object.entries(settings.given).filter(([key]) => !SET_BY_SCHEMA_FILE.test(key))),
    "table.target.table": tables[0]?.name ?? name,
    "mapping.mode": mode,
    "mapping.json": json,
    "mapping.names": names,
    "mapping.idColumn": id.name,
    ...(mode === "JSONB" || /^(text|uuid|bigint)$/.test(idType)
      ? { "mapping.idType": idType }
      : { "table.typeMapping._id": id.type }),
    "mapping.docColumn": docColumn ?? "",
    "table.primaryKey": primaryKey?.join() ?? "",
  });
}
