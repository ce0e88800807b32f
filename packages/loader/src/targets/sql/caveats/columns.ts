// What the application's authors should know of the names and types in the tables that we made.

import type { Caveat } from "@mongo2yb/common/api";
import type { PathProfile } from "@mongo2yb/common/job";
import { displayName, type Engine, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { someOf } from "@mongo2yb/common/runtime";
import { definitionsOf } from "../expressions/functions.ts";
import { ID_DEFAULT } from "../finishing/id-default.ts";
import { type FinishingStep, finishingSteps, type IndexStep } from "../finishing/steps.ts";
import type { Indexed } from "../indexes/translate.ts";
import { builtInType } from "../layout/declared-types.ts";
import { valuesOf } from "../layout/schema-file.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { withTypes } from "../schema/adopted-types.ts";
import { fieldOf, mainFamily } from "../schema/families.ts";
import { needsQuotes } from "../schema/keywords.ts";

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
      const types = proposedTypes(indexed, table);
      const detail =
        `these columns of ${displayName(table)} are jsonb, as nothing showed their type when the job was planned: ${someOf([...types.keys()], 20)}. ` +
        "The statement goes by the values that they had when the indexes were built, or else guesses from their names, and fails on a value of another kind; check it, and run it while no loader is running";
      return types.size > 0 && info(detail, retyping(indexed, table, types, engine));
    }),
  ];
  return caveats.filter((caveat) => caveat !== false);
}

/** For each kind of value: its column's type, the JSON type that it has bare, and the wrappers that may hold its text. */
const TYPES = {
  date: { type: "timestamptz", bare: undefined, wrappers: ["$date"] },
  bool: { type: "boolean", bare: "boolean", wrappers: [] },
  number: {
    type: "numeric",
    bare: "number",
    wrappers: ["$numberDecimal", "$numberLong", "$numberInt", "$numberDouble"],
  },
  string: { type: "text", bare: "string", wrappers: [] },
  objectId: { type: "text", bare: undefined, wrappers: ["$oid"] },
};

type Scalar = keyof typeof TYPES;

/** By column. One that has come to hold arrays, sub-documents or a mixture is right as it is. */
function proposedTypes({ collection }: Indexed, { columns, parent }: TableLayout): Map<string, Scalar> {
  const entries = columns.flatMap(({ name, untyped, source }): [string, Scalar][] => {
    if (!untyped || source.from !== "field") return [];
    const seen = parent ? undefined : source.path?.reduce<PathProfile | undefined>(fieldOf, collection.profile.root);
    const family = mainFamily(seen) ? mainFamily(seen, 1) : guessedFamily(name);
    return family && family in TYPES ? [[name, family as Scalar]] : [];
  });
  return new Map(entries);
}

function guessedFamily(column: string): Scalar {
  if (/(^|_)(at|on|date|time|until|since|expires|expiry)$/.test(column)) return "date";
  return /^(is|has|can)_|^(deleted|active|enabled|disabled|archived|verified)$/.test(column) ? "bool" : "string";
}

/** An index on such a column reads it as JSONB, so it is built again for the new type. */
function retyping(indexed: Indexed, table: TableLayout, types: Map<string, Scalar>, engine: Engine): string {
  const retyped = withTypes(table, (name) => {
    const family = types.get(name);
    return family && builtInType(TYPES[family].type);
  });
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
  const actions = [...types].map(
    ([name, family]) =>
      `ALTER COLUMN ${quoteName(name)} TYPE ${TYPES[family].type} USING ${converted(quoteName(name), family, layout)}`,
  );
  const rebuilt = changedIn(after, before);
  return [
    ...changedIn(before, after).map(({ name }) => `DROP INDEX IF EXISTS ${quoteTable({ schema: table.schema, name })}`),
    `ALTER TABLE ${quoteTable(table)} ${actions.join(", ")}`,
    ...definitionsOf(rebuilt.flatMap(({ index }) => index.functions)),
    ...rebuilt.map(({ sql }) => sql),
  ].join("; ");
}

/** A value of another kind makes it fail, rather than change. An expression can raise an error only by a cast. */
function converted(column: string, family: Scalar, { jsonEncoding }: CollectionLayout): string {
  const { type, wrappers, bare = jsonEncoding === "plain" ? "string" : undefined } = TYPES[family];
  const texts = [
    ...wrappers.map((wrapper) => `${column} ->> '${wrapper}'`),
    ...(bare ? [`CASE WHEN jsonb_typeof(${column}) = '${bare}' THEN ${column} #>> '{}' END`] : []),
    `('no ${family}: ' || nullif(${column}, 'null')::text)::integer::text`,
  ];
  return `coalesce(${texts.join(", ")})::${type}`;
}
