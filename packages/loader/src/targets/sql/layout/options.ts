import type { PathProfile } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import { constantColumns, type Settings } from "@mongo2yb/common/settings";
import type { CollectionLayout, MappedCollection } from "../mapping/contract.ts";
import { fieldOf } from "../schema/families.ts";
import { isValidName, MAX_NAME_BYTES } from "../schema/names.ts";
import { Declarations } from "./declared-types.ts";
import type { Evidence } from "./infer-type.ts";

/** A `table.columnMapping` setting. */
export interface ColumnMapping {
  path: string[];
  column: string;
}

/** The settings and evidence from which one collection's tables are derived. */
export interface Options extends Pick<CollectionLayout, "mode" | "jsonEncoding" | "onMisfit" | "transformed"> {
  collection: MappedCollection;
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
  /** Undefined where no document was looked at. */
  root: PathProfile | undefined;
  evidence: Evidence;
}

/** A few strays should not turn a column of numbers into JSONB, as long as `_extra` may take them. */
const TOLERANT_SHARE = 0.9;

export function readOptions(collection: MappedCollection, all: Settings): Options {
  const settings = all.forCollection(collection.name);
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
