import type { IdType } from "@mongo2yb/common/ejson";
import { tableIdType } from "@mongo2yb/common/profile";
import { Refusal } from "@mongo2yb/common/runtime";
import type { ColumnLayout, ColumnSource, ValueRule } from "../mapping/contract.ts";
import { holdsIdText } from "../mapping/id-column.ts";
import { cellOfText } from "../mapping/values/index.ts";
import type { ColumnType } from "../schema/column-types.ts";
import { fieldOf } from "../schema/families.ts";
import type { Options } from "./options.ts";

export const PARENT_ID_COLUMN = "parent_id";

export function column(name: string, { type, castType, rule }: ColumnType, source: ColumnSource): ColumnLayout {
  return { name, type, castType, rule, source };
}

/** A column of a type that has no id text, such as a timestamp, takes `_id` as it would any other field. */
export function idColumn(name: string, type: ColumnType, declared: boolean, options: Options): ColumnLayout {
  const holdsWholeNumbers = type.rule.kind !== "numeric" || options.collection.idType === "integer";
  if (options.mode === "JSONB" && !holdsIdText(type.rule)) {
    throw new Refusal(
      `The id column "${name}" has the type ${type.type}, which cannot hold ids in JSONB mode.`,
      "Give it the type text, uuid or bigint, or use mapping.mode=FLAT.",
    );
  }
  if (holdsIdText(type.rule) && (holdsWholeNumbers || options.mode === "JSONB"))
    return column(name, type, { from: "id" });
  return column(name, type, { from: "field", path: ["_id"], ...(declared && { converts: true }) });
}

/**
 * A `uuid` or integer column takes ids of one BSON type, or two documents could share a row. That is strings only
 * where the collection has nothing better, and for integers only if the user asked for text to be parsed.
 */
export function mainIdType(rule: ValueRule, declared: boolean, { collection }: Options): IdType {
  const idType = tableIdType(collection);
  if (rule.kind === "text" || (rule.kind === "uuid" && idType === "legacyUuid")) return idType;
  const { uuid, int, long } = fieldOf(collection.profile.root, "_id")?.types ?? {};
  if (rule.kind === "uuid") return collection.idType === "string" && !uuid ? "string" : "uuid";
  return collection.idType === "string" && declared && !int && !long ? "string" : "integer";
}

export function constantColumn(
  name: string,
  type: ColumnType,
  value: Options["constants"][number]["value"],
): ColumnLayout {
  if (typeof value !== "string") {
    if (["timestamp", "date", "text"].includes(type.rule.kind))
      return { ...column(name, type, { from: "now" }), volatile: true };
  } else {
    const text = cellOfText(type.rule, value);
    if (text !== undefined) return column(name, type, { from: "constant", text });
  }
  throw new Refusal(
    `The constant column "${name}" has the type ${type.type}, which cannot hold its value exactly.`,
    "Change the value in table.constantColumns.values, or the column's type.",
  );
}

/** The columns that `table.primaryKey` names, by their own names or their fields'. */
export function namedKey(columns: readonly ColumnLayout[], { primaryKey, mode }: Options): string[] | undefined {
  if (primaryKey === undefined || primaryKey.length === 0) return undefined;
  const candidates = columns.filter(({ source }) => ["id", "field", "constant"].includes(source.from));
  const fieldName = ({ source }: ColumnLayout): string | undefined =>
    source.from === "id" ? "_id" : source.from === "field" ? source.path?.join(".") : undefined;
  const key = primaryKey.map(
    (name) =>
      candidates.find((known) => known.name === name) ??
      candidates.find((known) => fieldName(known) === name) ??
      candidates.find((known) =>
        [known.name, fieldName(known)].some((own) => own?.toLowerCase() === name.toLowerCase()),
      ),
  );
  const missing = key.indexOf(undefined);
  if (missing < 0) return [...new Set(key.map((known) => (known as ColumnLayout).name))];
  // In JSONB mode a key of fields is left over from FLAT mode.
  if (mode === "JSONB") return undefined;
  throw new Refusal(
    `table.primaryKey names "${primaryKey[missing]}", but no field fills a column of that name.`,
    `Name some of: ${candidates.map(({ name }) => name).join(", ")}. Or add the column with table.columnMapping.`,
  );
}
