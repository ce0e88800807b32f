// Laying a collection out as the schema file says.

import { isDeepStrictEqual } from "node:util";
import { LEGACY_UUID_SUBTYPE } from "@mongo2yb/common/profile";
import { Refusal, someOf } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { ColumnLayout, ValueRule } from "../mapping/contract.ts";
import { parseType } from "./declared-types.ts";
import { column } from "./own-columns.ts";
import {
  readSchemaFile,
  type Saveable,
  type SavedCollection,
  type SavedColumn,
  savedFormOf,
  valuesOf,
} from "./schema-file.ts";

/** For a table that we create. */
export function savedColumnLayout(saved: SavedColumn): ColumnLayout {
  const { name, field: path, holds } = saved;
  const type = parseType(saved.type);
  if (!type) {
    throw new Refusal(
      `The schema file gives the column "${name}" the type ${JSON.stringify(saved.type)}, which is not a built-in type.`,
      "Use a type such as text, bigint or numeric(18,2). For an enum, a domain or an extension's type, create the table yourself.",
    );
  }
  if (asksToConvert(saved, type.rule)) return column(name, type, { from: "field", path, converts: true });
  return {
    ...column(name, { ...type, rule: ruleHolding(type.rule, saved) }, { from: "field", path }),
    ...(holds === "unknown" && { untyped: true }),
  };
}

/** A type that does not suit the values, such as a time for strings, can only be meant to convert them. */
export function asksToConvert(saved: SavedColumn, rule: ValueRule): boolean {
  const { holds } = saved;
  if (holds === undefined) return true;
  if (holds === "unknown") return rule.kind !== "json";
  return rule.kind !== "json" && valuesOf(ruleHolding(rule, saved)).holds !== holds;
}

function ruleHolding(rule: ValueRule, saved: SavedColumn): ValueRule {
  const { holds, subtype } = saved;
  if (rule.kind === "array") return { ...rule, items: ruleHolding(rule.items, saved) };
  if (rule.kind === "text" && (holds === "string" || holds === "objectId")) return { ...rule, only: holds };
  if (rule.kind === "uuid")
    return { ...rule, only: "uuid", ...(holds === "legacyUuid" && { subtype: LEGACY_UUID_SUBTYPE }) };
  return rule.kind === "bytea" && subtype !== undefined ? { ...rule, subtype } : rule;
}

/** Where the file and the load part ways. `kept` are the collections that have their tables already. */
export async function schemaFileWarnings(settings: Settings, all: Saveable[], kept: Saveable[]): Promise<string[]> {
  const file = await readSchemaFile(settings);
  if (!file) return [];
  const shapeOf = ({ tables }: SavedCollection): string[] =>
    tables
      .flatMap(({ name, columns }) => [
        name,
        ...columns.map((each) => JSON.stringify([name, each.name, each.field, parseType(each.type)?.type])),
      ])
      .sort();
  const names = all.map(({ plan }) => plan.name);
  const missing = names.filter((name) => !file.some((saved) => saved.name === name));
  const unused = file.filter((saved) => !names.includes(saved.name)).map(({ name }) => name);
  const changed = kept.filter((collection) => {
    const saved = file.find(({ name }) => name === collection.plan.name);
    return saved && !isDeepStrictEqual(shapeOf(saved), shapeOf(savedFormOf(collection)));
  });
  const warnings = [
    missing.length > 0 && `The schema file lacks ${someOf(missing)}, whose tables are inferred`,
    unused.length > 0 && `The schema file has ${someOf(unused)}, which the job does not copy`,
    changed.length > 0 &&
      `The tables of ${someOf(changed.map(({ plan }) => plan.name))} are not as the schema file now has them. ` +
        "A load keeps its tables; --replay or --restart makes them anew",
  ];
  return warnings.filter((warning) => typeof warning === "string");
}
