import type { CollectionPlan } from "@mongo2yb/common/job";
import { displayName, type Engine, quoteName } from "@mongo2yb/common/postgres";
import type { EncodedBatch } from "../../collection-store.ts";
import type { Item } from "../../item.ts";
import type { LoadPreview, LoadRequest } from "../../load-target.ts";
import type { SqlCollection } from "./bookkeeping/loads.ts";
import type { StateSchema } from "./bookkeeping/state-schema.ts";
import { assessTables } from "./caveats/index.ts";
import { afterLoadStatements } from "./finishing/steps.ts";
import { indexedOf } from "./indexes/translate.ts";
import { planLayouts } from "./layout/index.ts";
import { outlineOf } from "./layout/outline.ts";
import { formatSchemaFile } from "./layout/schema-file.ts";
import { plansToLayOut } from "./lifecycle/layouts.ts";
import { createMapper } from "./mapping/index.ts";
import { createTableStatements } from "./schema/create-table.ts";
import { mapRows } from "./writing/mapped-rows.ts";

/** Without a target to ask, the DDL is what both databases accept. */
export const ANY_ENGINE: Engine = {
  kind: "postgresql",
  version: "",
  postgresVersion: 110_000,
  colocated: false,
  nodes: 1,
  ordersBytewise: false,
  foldsCase: true,
};

export async function previewNewTables(
  { plan, settings, profiles }: LoadRequest,
  engine: Engine,
): Promise<LoadPreview<SqlCollection>> {
  const plans = await plansToLayOut(plan.collections, [], settings, profiles);
  const layouts = await planLayouts(plans, settings, { engine, taken: [], existing: async () => undefined });
  const collections = layouts.map((layout, index) => ({
    plan: plans[index] as CollectionPlan,
    layout,
    hasPreexistingRows: false,
  }));
  return previewOf(collections, engine, undefined);
}

export function previewOf(
  collections: SqlCollection[],
  engine: Engine,
  state: StateSchema | undefined,
): LoadPreview<SqlCollection> {
  const created = collections.flatMap(({ layout }) => layout.tables.filter(({ createdByUs }) => createdByUs));
  const schemas = new Set(created.map(({ schema }) => schema).filter((schema) => schema !== "public"));
  return {
    collections,
    ddl: [
      ...[...schemas].map((schema) => `CREATE SCHEMA IF NOT EXISTS ${quoteName(schema)}`),
      ...collections.flatMap(({ layout, plan }) => createTableStatements(layout, plan, engine).map(({ sql }) => sql)),
    ],
    afterLoad: afterLoadStatements(
      collections.map((collection) => indexedOf(collection, undefined)),
      engine,
    ),
    schemaFile: formatSchemaFile(collections),
    tablesOf,
    outlineOf: ({ layout }) => outlineOf(layout),
    assess: (evidence) => assessTables(state, engine, evidence),
    trialEncoder,
  };
}

export function tablesOf({ layout }: SqlCollection): [string, ...string[]] {
  const [root, ...children] = layout.tables;
  return [displayName(root), ...children.map(displayName)];
}

/** JSONB holds anything, and what a transform makes of a document is not known without running it. */
function trialEncoder({ layout }: SqlCollection): ((items: Item[]) => EncodedBatch) | undefined {
  if (layout.mode === "JSONB" || layout.transformed) return undefined;
  // The load would stop at a misfit if told to; this look must not.
  const mapper = createMapper({ ...layout, onMisfit: layout.onMisfit === "fail" ? "dead-letter" : layout.onMisfit });
  return (items) => mapRows(mapper, items);
}
