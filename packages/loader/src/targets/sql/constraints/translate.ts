// A validator as constraints: one for each rule, so that a rule which old documents break costs only itself.

import { quoteName } from "@mongo2yb/common/postgres";
import { translateFilter } from "../expressions/filters.ts";
import { FunctionCalls, type SqlFunction } from "../expressions/functions.ts";
import { documentPlace } from "../expressions/places.ts";
import type { Indexed } from "../indexes/translate.ts";
import { snakeCase } from "../mapping/column-names.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { namedFields, withNamedFields } from "../schema/named-fields.ts";
import { withHash } from "../schema/names.ts";
import { conjunctsOf, documentOf, parseQuery } from "../schema/query-value.ts";
import { SchemaRules } from "./schema-rules.ts";

export const CONSTRAINT_PREFIX = "mongo2yb_";

export interface Constraint {
  /** For people, such as `age.minimum`. */
  rule: string;
  table: TableLayout;
  name: string;
  check: string;
  /** Set if it says no more than that this column is NOT NULL. */
  notNull: string | undefined;
}

export interface TranslatedValidator {
  constraints: Constraint[];
  /** The rules that have no translation. */
  untranslated: string[];
  functions: SqlFunction[];
}

export function translateValidator({ layout, collection: { profile } }: Indexed): TranslatedValidator {
  const [root] = layout.tables;
  const calls = new FunctionCalls(root.schema);
  const rules = new SchemaRules(layout, calls, new Set(profile.removedPaths));
  const validator = parseQuery(profile.validator);
  if (profile.validator !== undefined && !validator) rules.untranslated.push("all of it");
  for (const [name, value] of validator ? conjunctsOf(validator) : []) {
    if (name === "$jsonSchema")
      rules.addSchema(documentOf(value), { place: documentPlace(layout), path: [], isAlwaysThere: true });
    else {
      const scope = { layout, table: root, profile: withNamedFields(profile.root, namedFields(profile), true), calls };
      const condition = translateFilter(new Map([[name, value]]), scope);
      rules.add(name, root, condition && `(${condition}) IS TRUE`);
    }
  }
  const constraints = rules.conditions.map(({ rule, table, sql, notNull }) => ({
    rule,
    table,
    name: withHash(CONSTRAINT_PREFIX + snakeCase(rule), sql),
    check: sql,
    notNull,
  }));
  const distinct = new Map(
    constraints.map((constraint) => [JSON.stringify([constraint.table.name, constraint.check]), constraint]),
  );
  return { constraints: [...distinct.values()], untranslated: rules.untranslated, functions: calls.functions };
}

/** What follows `ALTER TABLE t`. One that is `unchecked` holds for new rows only. */
export function constraintAction({ name, check, notNull }: Constraint, unchecked = false): string {
  if (notNull !== undefined && !unchecked) return `ALTER COLUMN ${quoteName(notNull)} SET NOT NULL`;
  return `ADD CONSTRAINT ${quoteName(name)} CHECK (${check})${unchecked ? " NOT VALID" : ""}`;
}
