import type { CollectionPlan } from "@mongo2yb/common/job";
import { quoteTable, type TableName } from "@mongo2yb/common/postgres";
import { Settings } from "@mongo2yb/common/settings";
import type { LoadRequest } from "../../../load-target.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { planLayouts } from "../layout/index.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { withAdoptedTypes } from "../schema/adopted-types.ts";
import { readTable } from "../schema/index.ts";
import { readOids } from "../schema/oids.ts";

/**
 * A layout for each plan. Our own tables keep the one that they were made with. The user's are read again, as they
 * may have been mended. `ours` are the quoted names of tables that exist, but that we made. `onExisting` is
 * told of each other table that is found.
 */
export async function layoutsFor(
  state: StateSchema,
  plans: CollectionPlan[],
  settings: Settings,
  kept: SqlCollection[],
  ours: Set<string>,
  onExisting?: (table: TableName) => void,
): Promise<CollectionLayout[]> {
  const fixed = await withAdoptedTypes(
    state,
    kept.filter(({ layout, oids }) => !oids || layout.tables.every(({ createdByUs }) => createdByUs)),
  );
  const fixedLayouts = new Map(fixed.map(({ plan, layout }) => [plan.topic, layout]));
  const open = plans.filter(({ topic }) => !fixedLayouts.has(topic));
  const planned = await planLayouts(open, await withNamesAsCreated(state, open, settings), {
    engine: state.pool.engine,
    taken: fixed.flatMap(({ layout }) => layout.tables),
    existing: async (schema, name) => {
      const table = ours.has(quoteTable({ schema, name })) ? undefined : await readTable(state.sql, schema, name);
      if (table) onExisting?.(table);
      return table;
    },
  });
  return plans.map((plan) => fixedLayouts.get(plan.topic) ?? (planned[open.indexOf(plan)] as CollectionLayout));
}

/** `CREATE TABLE Shop.Orders` makes `shop.orders`, which is then the table that the same words in a setting mean. */
async function withNamesAsCreated(state: StateSchema, plans: CollectionPlan[], settings: Settings): Promise<Settings> {
  const given = { ...settings.given };
  for (const { name } of plans) {
    const own = settings.forCollection(name);
    const table = { schema: own.get("table.target.schema"), name: own.get("table.target.table") ?? name };
    const folded = { schema: table.schema.toLowerCase(), name: table.name.toLowerCase() };
    const isGiven = own.has("table.target.table") && !(plans.length > 1 && settings.has("table.target.table"));
    if (!isGiven || quoteTable(folded) === quoteTable(table)) continue;
    const present = await readOids(state.sql, [table, folded]);
    if (present.has(quoteTable(table)) || !present.has(quoteTable(folded))) continue;
    given[`collection.${name}.table.target.schema`] = folded.schema;
    given[`collection.${name}.table.target.table`] = folded.name;
  }
  return new Settings(given);
}

export async function withPresentLayouts(
  state: StateSchema,
  collections: SqlCollection[],
  settings: Settings,
): Promise<SqlCollection[]> {
  const ours = collections.flatMap(({ layout }) =>
    layout.tables.filter(({ createdByUs }) => createdByUs).map(quoteTable),
  );
  const layouts = await layoutsFor(
    state,
    collections.map(({ plan }) => plan),
    settings,
    collections,
    new Set(ours),
  );
  return collections.map((collection, index) => ({ ...collection, layout: layouts[index] as CollectionLayout }));
}

/** Tables are laid out for what a transform returns, and those that are `kept` stay with the profile that they had. */
export async function plansToLayOut(
  plans: CollectionPlan[],
  kept: SqlCollection[],
  settings: Settings,
  profiles: LoadRequest["profiles"],
): Promise<CollectionPlan[]> {
  const profiled: CollectionPlan[] = [];
  for (const plan of plans) {
    const own = settings.forCollection(plan.name);
    const known = kept.find((collection) => collection.plan.topic === plan.topic);
    const { indexes, validator } = plan.profile;
    const hasColumns = own.get("mapping.mode") !== "JSONB" || own.has("mapping.schemaFile");
    const needsTypes = hasColumns || validator !== undefined || indexes.some(({ name }) => name !== "_id_");
    const profile = known?.plan.profile ?? (needsTypes ? await profiles?.of(plan, own) : undefined);
    profiled.push(profile ? { ...plan, profile } : plan);
  }
  return profiled;
}
