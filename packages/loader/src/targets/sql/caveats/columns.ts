// What the application's authors should know of the names and types in the tables that we made.

import type { Caveat } from "@mongo2yb/common/api";
import { someOf } from "@mongo2yb/common/runtime";
import { ID_DEFAULT } from "../finishing/id-default.ts";
import { type FinishingStep, finishingSteps, type IndexStep } from "../finishing/steps.ts";
import type { Indexed } from "../indexes/translate.ts";
import { builtInType } from "../layout/declared-types.ts";
import { valuesOf } from "../layout/schema-file.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { withTypes } from "../schema/adopted-types.ts";
import { needsQuotes } from "../schema/keywords.ts";
import { displayName, type Engine, quoteName, quoteTable } from "../sql.ts";

export function columnCaveats(
  indexed: Indexed,
  failures: Record<string, string> | undefined,
  engine: Engine,
): Caveat[] {
  const { layout } = indexed;
  const ours = layout.tables.filter(({ createdByUs }) => createdByUs);
  const info = (detail: string, sql: string | null = null): Caveat => ({
    kind: "info",
    namespace: layout.namespace,
    detail,
    sql,
  });
  const quoted = ours
    .flatMap(({ name, columns }) => [name, ...columns.map((column) => column.name)])
    .filter(needsQuotes);
  const legacy = layout.tables.flatMap(({ columns }) =>
    columns.filter(({ rule, source }) =>
      source.from === "id" ? layout.idType === "legacyUuid" : valuesOf(rule).holds === "legacyUuid",
    ),
  );
  const subtyped = layout.tables.flatMap(({ columns }) =>
    columns.flatMap(({ name, rule }) => (valuesOf(rule).subtype ? [`${name} (${valuesOf(rule).subtype})`] : [])),
  );
  const withoutDefault = failures?.[ID_DEFAULT];
  const caveats = [
    quoted.length > 0 &&
      info(
        `these names need double quotes in SQL, and without them may mean something else: ${someOf([...new Set(quoted)].map(quoteName), 20)}. mapping.names=snake gives names that do not`,
      ),
    legacy.length > 0 &&
      info(
        `legacy UUIDs keep the byte order that they have in MongoDB, which the old Java and C# drivers show otherwise: ${someOf([...new Set(legacy.map(({ name }) => name))], 20)}`,
      ),
    subtyped.length > 0 && info(`these columns hold the bytes of binary data of one subtype: ${someOf(subtyped, 20)}`),
    withoutDefault !== undefined && info(`new rows get no id: ${withoutDefault}`),
    ...ours.map((table) => {
      const untyped = table.columns.filter((column) => column.untyped).map(({ name }) => name);
      const detail =
        `these columns of ${displayName(table)} are jsonb, as no document or validator showed their type: ${someOf(untyped, 20)}. ` +
        "The statement guesses the types from the names; correct it, and run it while no loader is running";
      return untyped.length > 0 && info(detail, retyping(indexed, table, engine));
    }),
  ];
  return caveats.filter((caveat) => caveat !== false);
}

function guessedType(column: string): "timestamptz" | "boolean" | "text" {
  if (/(^|_)(at|on|date|time|until|since|expires|expiry)$/.test(column)) return "timestamptz";
  return /^(is|has|can)_|^(deleted|active|enabled|disabled|archived|verified)$/.test(column) ? "boolean" : "text";
}

/** An index on such a column reads it as JSONB, so it is built again for the new type. */
function retyping(indexed: Indexed, table: TableLayout, engine: Engine): string {
  const retyped = withTypes(table, (name) => builtInType(guessedType(name)));
  const layout = {
    ...indexed.layout,
    tables: indexed.layout.tables.map((each) => (each === table ? retyped : each)),
  } as CollectionLayout;
  const indexesOf = (steps: FinishingStep[]): IndexStep[] => steps.filter((step) => step.kind === "index");
  const [before, after] = [
    indexesOf(finishingSteps(indexed, engine)),
    indexesOf(finishingSteps({ ...indexed, layout }, engine)),
  ];
  const changedIn = (steps: IndexStep[], others: IndexStep[]): IndexStep[] =>
    steps.filter(({ sql }) => !others.some((other) => other.sql === sql));
  const actions = table.columns.flatMap(({ name, untyped }) => {
    const [column, type] = [quoteName(name), guessedType(name)];
    // A value that came later and does not suit the guess makes it fail, rather than be lost.
    const text =
      type === "boolean"
        ? `${column} #>> '{}'`
        : `coalesce(${column} ->> '${type === "text" ? "$oid" : "$date"}', ${column} #>> '{}')`;
    return untyped ? [`ALTER COLUMN ${column} TYPE ${type} USING (${text})::${type}`] : [];
  });
  const rebuilt = changedIn(after, before);
  return [
    ...changedIn(before, after).map(({ name }) => `DROP INDEX IF EXISTS ${quoteTable({ schema: table.schema, name })}`),
    `ALTER TABLE ${quoteTable(table)} ${actions.join(", ")}`,
    ...new Set(rebuilt.flatMap(({ index }) => index.functions.map(({ sql }) => sql))),
    ...rebuilt.map(({ sql }) => sql),
  ].join("; ");
}
