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
} from "../books/loads.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { type Admission, admit } from "../ownership/admission.ts";
import { findTableOwners, ownedTable, tableInCommon } from "../ownership/owners.ts";
import { refuseOverlap } from "../ownership/partitions.ts";
import { readOids } from "../schema/oids.ts";
import { quoteTable, type TableName } from "../target/sql.ts";
import { type Emptying, emptyingOf, type Filled, mustDrop, refuseBlockedEmptying, stillThere } from "./emptying.ts";
import { layoutsFor } from "./layouts.ts";
import { otherPlan, refuseDroppedTables, refuseUnkeyed } from "./refusals.ts";
import { checkPolicies, checkRights, checkRowRights } from "./rights.ts";

export interface LoadRequest {
  plan: Plan;
  run: number;
  /** Which collection each namespace means in the source, as far as the job has read it. */
  uuids: Record<string, string>;
  transport: Transport["kind"];
  settings: Settings;
  follow: boolean;
  /** Begin a new epoch. A replay keeps what the load remembers, unless it is given anew; a restart forgets it. */
  reset?: "replay" | "restart" | undefined;
  /** The ids of the loads that are in use, and whose tables the user has agreed to take over. */
  evictable?: string[];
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
  /** For each collection that gets its tables now. */
  admissions: (Admission & { layout: CollectionLayout; wasShared: boolean })[];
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
  const filled = before.map((collection) => stillThere(collection, oids));
  const kept = reset ? [] : before;
  for (const collection of kept) refuseDroppedTables(collection, oids, request);

  const layouts = await designLayouts(books, { ...request, settings }, stored, kept, filled);
  const emptying = emptyingOf(stored, reset ? filled : [], layouts);
  const usersTables = layouts.flatMap(({ tables }) => tables.filter((t) => !t.createdByUs));
  await checkRowRights(books, usersTables);
  await checkPolicies(books, usersTables, request.follow || reset || request.run > 1);
  const knownAt = plan.collections.map(({ topic }) => kept.find((collection) => collection.plan.topic === topic));
  const newTables = layouts.flatMap(({ tables }, index) => (knownAt[index] ? [] : tables));
  await refuseOverlap(books, plan.job, { added: newTables, all: layouts.flatMap(({ tables }) => tables) }, stored);
  const owners = await findTableOwners(books, newTables, stored);

  const collections: LoadedCollection[] = [];
  const admissions: LoadDesign["admissions"] = [];
  for (const [index, collectionPlan] of plan.collections.entries()) {
    const [layout, known] = [layouts[index] as CollectionLayout, knownAt[index]];
    if (!known) {
      const wasShared = emptying.toClear.some(({ tables }) => quoteTable(tables[0]) === quoteTable(layout.tables[0]));
      const emptied = new Set(emptying.toEmpty.map(quoteTable));
      const applicant = {
        job: plan.job,
        layout,
        settings: settings.forCollection(collectionPlan.name),
        wasShared,
        emptied,
      };
      admissions.push({ ...(await admit(books, applicant, owners)), layout, wasShared });
    }
    const foreignRows = known?.foreignRows ?? admissions.at(-1)?.shared === true;
    const uuid = request.uuids[collectionPlan.namespace] || known?.uuid;
    const spares = !known && foreignRows && !settings.get("yugabyte.copyReplace");
    collections.push({
      ...known,
      plan: collectionPlan,
      layout,
      foreignRows,
      uuid,
      ...(spares && { sparesUnowned: true }),
    });
    if (request.follow) refuseUnkeyed(layout);
  }
  await addTruncated(
    books,
    emptying,
    admissions.flatMap(({ truncated }) => truncated),
  );
  await checkRights(
    books,
    collections
      .filter((c) => !c.oids)
      .flatMap((c) => c.layout.tables.filter((t) => t.createdByUs).map((t) => t.schema)),
  );
  await refuseBlockedEmptying(
    books.sql,
    emptying,
    admissions.flatMap(({ joined }) => joined),
  );
  const changed = collections.filter((collection) => !kept.some((known) => isSameJson(known, collection)));
  const load = loadFor(request, settings, stored, reset, emptying);
  return { load, settings, collections, changed, stored, admissions };
}

async function designLayouts(
  books: Books,
  { plan, settings }: LoadRequest,
  stored: Load | undefined,
  kept: LoadedCollection[],
  filled: Filled[],
): Promise<CollectionLayout[]> {
  const met: TableName[] = [];
  const layOut = (ours: Filled[]): Promise<CollectionLayout[]> => {
    const made = ours.flatMap(({ tables }) => tables.filter(({ createdByUs }) => createdByUs));
    const names = new Set([...made, ...(stored?.toEmpty.filter(({ drop }) => drop) ?? [])].map(quoteTable));
    return layoutsFor(books, plan.collections, settings, kept, names, (table) => met.push(table));
  };
  try {
    const layouts = await layOut(filled);
    // A shared table cannot be dropped to make way for other columns, so it is then filled as it is.
    const staying = filled.filter(
      ({ collection }) => !(collection.foreignRows && mustDrop(collection.layout, layouts)),
    );
    return kept.length > 0 || staying.length === filled.length ? layouts : await layOut(staying);
  } catch (error) {
    // That another job's table does not fit this mapping is beside the point, and invites altering it.
    const last = met.slice(-1);
    const mayShare = settings.get("yugabyte.copyReplace") || settings.get("yugabyte.truncateTargetTable");
    const isOwn = filled.some(({ tables }) => tables.some((table) => quoteTable(table) === last.map(quoteTable)[0]));
    if (!(error instanceof Refusal) || mayShare || isOwn) throw error;
    const owner = (await findTableOwners(books, last, stored)).find(({ isFormer }) => !isFormer);
    const table = owner && tableInCommon(owner, last);
    throw table ? ownedTable(books, table, [owner], plan.job) : error;
  }
}

async function addTruncated(books: Books, { toEmpty }: Emptying, tables: TableName[]): Promise<void> {
  const oids = await readOids(books.sql, tables);
  for (const { schema, name } of tables) {
    toEmpty.push({ schema, name, oid: oids.get(quoteTable({ schema, name })) ?? 0, drop: false });
  }
}

function isSameJson(stored: unknown, value: unknown): boolean {
  return isDeepStrictEqual(stored, JSON.parse(JSON.stringify(value)));
}

function loadFor(
  request: LoadRequest,
  settings: Settings,
  stored: Load | undefined,
  reset: boolean,
  { toEmpty, toClear }: Emptying,
): Load {
  const { plan, run, transport, follow } = request;
  const id = stored?.id ?? randomBytes(4).toString("hex");
  const going = reset ? undefined : stored;
  // A collection that joins later may have been given its own table only now.
  const named = Object.entries(settings.remembered("destination")).filter(
    ([key]) => !going || key.startsWith("collection."),
  );
  return {
    id,
    epoch: going?.epoch ?? (stored?.epoch ?? 0) + 1,
    job: plan.job,
    planId: plan.id,
    transport,
    source: plan.source,
    sourceSettings: plan.settings,
    destination: { ...going?.destination, ...Object.fromEntries(named) },
    mapping: going?.mapping ?? settings.remembered("mapping"),
    deletes: settings.get("cdc.deletes"),
    group: settings.get("kafka.groupId") ?? stored?.group ?? groupOfLoaders(plan.job, id),
    run,
    followed: follow || going?.followed === true,
    toEmpty,
    ...(toClear.length > 0 && { toClear }),
    ...(going?.cutover && { cutover: going.cutover }),
  };
}
