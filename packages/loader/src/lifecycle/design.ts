import { randomBytes } from "node:crypto";
import { isDeepStrictEqual } from "node:util";
import { groupOfLoaders, type Plan } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import {
  findLoad,
  type Load,
  type LoadedCollection,
  readCollections,
  refuseOtherMapping,
  settingsOf,
  type TableToEmpty,
} from "../books/loads.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { displayName, quoteTable } from "../target/sql.ts";
import { mustDrop, refuseBlockedEmptying } from "./emptying.ts";
import { layoutsFor } from "./layouts.ts";
import { readOids } from "./oids.ts";
import { otherPlan, refuseDroppedTables, refuseUnkeyed } from "./refusals.ts";

export interface LoadRequest {
  plan: Plan;
  run: number;
  transport: Transport["kind"];
  settings: Settings;
  follow: boolean;
  /** Begin a new epoch. A replay keeps what the load remembers, unless it is given anew; a restart forgets it. */
  reset?: "replay" | "restart" | undefined;
}

/** What a load should be, worked out without changing anything. */
export interface LoadDesign {
  load: Load;
  /** The request's settings, filled in with what the load remembers. */
  settings: Settings;
  collections: LoadedCollection[];
  /** Those of them that differ from what is stored. */
  changed: LoadedCollection[];
  /** The load as it is stored now. */
  stored: Load | undefined;
  /** The tables that a reset will empty although they also hold rows from elsewhere. */
  sharedToEmpty: string[];
}

/** Refuses whatever would mix up plans or mappings, or touch rows from elsewhere unasked. */
export async function designLoad(books: Books, request: LoadRequest): Promise<LoadDesign> {
  const { plan } = request;
  const stored = await findLoad(books, plan.job, request.settings);
  const outdated = stored !== undefined && stored.planId !== plan.id;
  if (stored && outdated && !request.reset && !request.settings.get("yugabyte.truncateTargetTable"))
    throw otherPlan(stored, request);
  const reset = stored !== undefined && (request.reset !== undefined || outdated);
  if (stored && !reset) refuseOtherMapping(stored, request.settings);
  const settings = stored && request.reset !== "restart" ? settingsOf(stored, request.settings) : request.settings;

  const before = stored ? await readCollections(books, stored) : [];
  const oids = await readOids(
    books.sql,
    before.flatMap(({ layout }) => layout.tables),
  );
  const filled = before.flatMap((collection) => tablesStillThere(collection, oids));
  const kept = reset ? [] : before;
  for (const collection of kept) refuseDroppedTables(collection, oids, request);

  const toEmpty = [...(stored?.toEmpty ?? [])];
  const ours = new Set(
    [
      ...filled.filter(({ table }) => table.createdByUs).map(({ table }) => table),
      ...toEmpty.filter(({ drop }) => drop),
    ].map(quoteTable),
  );
  const layouts = await layoutsFor(books, plan.collections, settings, kept, ours);
  if (reset)
    toEmpty.push(
      ...filled.map(({ table, oid }) => ({
        schema: table.schema,
        name: table.name,
        oid,
        drop: mustDrop(table, before, layouts),
      })),
    );

  await books.checkRowRights(layouts.flatMap(({ tables }) => tables.filter((t) => !t.createdByUs)));
  const collections: LoadedCollection[] = [];
  for (const [index, collectionPlan] of plan.collections.entries()) {
    const layout = layouts[index] as CollectionLayout;
    const known = kept.find((collection) => collection.plan.topic === collectionPlan.topic);
    const own = settings.forCollection(collectionPlan.name);
    const foreignRows = known?.foreignRows ?? (await admitExistingRows(books, layout, own, toEmpty));
    collections.push({ ...known, plan: collectionPlan, layout, foreignRows });
    if (request.follow) refuseUnkeyed(layout);
  }
  await books.checkRights(
    collections
      .filter((c) => !c.oids)
      .flatMap((c) => c.layout.tables.filter((t) => t.createdByUs).map((t) => t.schema)),
  );
  await refuseBlockedEmptying(books.sql, toEmpty);
  const changed = collections.filter((collection) => !kept.some((known) => isSameJson(known, collection)));
  const load = loadFor(request, settings, stored, reset, toEmpty);
  const shared = reset ? before.filter(({ foreignRows }) => foreignRows) : [];
  const sharedToEmpty = shared.map(({ layout }) => displayName(layout.tables[0]));
  return { load, settings, collections, changed, stored, sharedToEmpty };
}

function isSameJson(stored: unknown, value: unknown): boolean {
  return isDeepStrictEqual(stored, JSON.parse(JSON.stringify(value)));
}

function loadFor(
  request: LoadRequest,
  settings: Settings,
  stored: Load | undefined,
  reset: boolean,
  toEmpty: TableToEmpty[],
): Load {
  const { plan, run, transport, follow } = request;
  const id = stored?.id ?? randomBytes(4).toString("hex");
  const going = reset ? undefined : stored;
  return {
    id,
    epoch: going?.epoch ?? (stored?.epoch ?? 0) + 1,
    job: plan.job,
    planId: plan.id,
    transport,
    source: plan.source,
    sourceSettings: plan.settings,
    destination: going?.destination ?? settings.remembered("destination"),
    mapping: going?.mapping ?? settings.remembered("mapping"),
    deletes: settings.get("cdc.deletes"),
    group: settings.get("kafka.groupId") ?? stored?.group ?? groupOfLoaders(plan.job, id),
    run,
    followed: follow || going?.followed === true,
    toEmpty,
  };
}

function tablesStillThere(
  { layout, oids }: LoadedCollection,
  present: Map<string, number>,
): { table: TableLayout; oid: number }[] {
  return layout.tables.flatMap((table, index) => {
    const oid = present.get(quoteTable(table));
    // Without oids, a kill came between creating our tables and noting that; nothing was written to the user's.
    return oid !== undefined && (oids ? oid === oids[index] : table.createdByUs) ? [{ table, oid }] : [];
  });
}

/** Says whether the load will share its table with rows from elsewhere. Adds to `toEmpty` if the user asked for that. */
async function admitExistingRows(
  books: Books,
  layout: CollectionLayout,
  settings: Settings,
  toEmpty: TableToEmpty[],
): Promise<boolean> {
  const theirs = layout.tables.filter(
    (table) => !table.createdByUs && !toEmpty.some((other) => quoteTable(other) === quoteTable(table)),
  );
  for (const table of theirs) {
    if ((await books.sql.query(`SELECT 1 FROM ${quoteTable(table)} LIMIT 1`)).rowCount === 0) continue;
    if (settings.get("yugabyte.truncateTargetTable")) {
      const oids = await readOids(books.sql, theirs);
      toEmpty.push(
        ...theirs.map(({ schema, name }) => ({
          schema,
          name,
          oid: oids.get(quoteTable({ schema, name })) ?? 0,
          drop: false,
        })),
      );
      return false;
    }
    if (settings.get("yugabyte.copyReplace")) return true;
    throw new Refusal(
      `The table ${displayName(table)} already holds rows that this job did not write. It was left as it is.`,
      "Set yugabyte.truncateTargetTable=true to empty it, yugabyte.copyReplace=true to overwrite rows by key, " +
        "or table.target.table or table.target.schema to load elsewhere.",
    );
  }
  return false;
}
