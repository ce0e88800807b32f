import { isDeepStrictEqual } from "node:util";
import { displayName, quoteTable, type TableName } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import { nextLoad, reloadAdvice } from "../../../lifecycle/request.ts";
import type { LoadPreflight, LoadRequest } from "../../../load-target.ts";
import { findLoad } from "../../../state/find-load.ts";
import { readCollections, type SqlCollection, type SqlLoad } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { stateStoreIn } from "../bookkeeping/state-store.ts";
import { schemaFileWarnings } from "../layout/saved-layout.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { type Admission, admit } from "../ownership/admission.ts";
import { findTableOwners, ownedTable, tableInCommon } from "../ownership/owners.ts";
import { refuseOverlap } from "../ownership/partitions.ts";
import { readOids } from "../schema/oids.ts";
import { consequencesOf, evictedInUse, unfilledColumnWarnings } from "./consequences.ts";
import { type Emptying, emptyingOf, type Filled, mustDrop, refuseBlockedEmptying, stillThere } from "./emptying.ts";
import { layoutsFor, plansToLayOut } from "./layouts.ts";
import { refuseDroppedTables, refuseUnkeyed } from "./refusals.ts";
import { checkPolicies, checkRights, checkRowRights } from "./rights.ts";

export interface SqlPreflight extends LoadPreflight<SqlLoad, SqlCollection> {
  /** The collections that differ from what is stored. */
  changed: SqlCollection[];
  /** For each collection that gets its tables now. */
  admissions: (Admission & { layout: CollectionLayout; wasShared: boolean })[];
}

/** Refuses whatever would mix up plans or mappings, or touch rows from elsewhere unasked. */
export async function preflight(state: StateSchema, request: LoadRequest): Promise<SqlPreflight> {
  const stored = await findLoad(stateStoreIn(state), request.plan.job, request.settings);
  const {
    load: next,
    settings,
    isReset,
  } = nextLoad(request, stored, request.settings.get("yugabyte.truncateTargetTable"));
  const before = stored ? await readCollections(state, stored) : [];
  const oids = await readOids(
    state.sql,
    before.flatMap(({ layout }) => layout.tables),
  );
  const filled = before.map((collection) => stillThere(collection, oids));
  const kept = isReset ? [] : before;
  for (const collection of kept) refuseDroppedTables(collection, oids, reloadAdvice(request.transport));

  // An earlier release's replay only emptied its tables, and other columns would now mean dropping them.
  const isPlainReplay =
    request.reset === "replay" && stored?.planId === next.planId && isDeepStrictEqual(stored.mapping, next.mapping);
  const laidOut = isPlainReplay ? before.filter(({ layout }) => !layout.style) : kept;
  const plan = {
    ...request.plan,
    collections: await plansToLayOut(request.plan.collections, laidOut, settings, request.profiles),
  };
  const layouts = await layoutsOf(state, { ...request, plan, settings }, stored, laidOut, filled);
  const emptying = emptyingOf(stored, isReset ? filled : [], layouts);
  const usersTables = layouts.flatMap(({ tables }) => tables.filter((t) => !t.createdByUs));
  await checkRowRights(state, usersTables);
  await checkPolicies(state, usersTables, request.follow || isReset || request.run > 1);
  const knownAt = plan.collections.map(({ topic }) => kept.find((collection) => collection.plan.topic === topic));
  const newTables = layouts.flatMap(({ tables }, index) => (knownAt[index] ? [] : tables));
  await refuseOverlap(state, plan.job, { added: newTables, all: layouts.flatMap(({ tables }) => tables) }, stored);
  const owners = await findTableOwners(state, newTables, stored);

  const collections: SqlCollection[] = [];
  const admissions: SqlPreflight["admissions"] = [];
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
        cutover: next.cutover,
        emptied,
      };
      admissions.push({ ...(await admit(state, applicant, owners)), layout, wasShared });
    }
    const hasPreexistingRows = known?.hasPreexistingRows ?? admissions.at(-1)?.shared === true;
    const uuid = request.uuids[collectionPlan.namespace] || known?.uuid;
    const spares = !known && hasPreexistingRows && !settings.get("yugabyte.copyReplace");
    collections.push({
      ...known,
      plan: collectionPlan,
      layout,
      hasPreexistingRows,
      uuid,
      ...(spares && { sparesUnowned: true }),
    });
    if (request.follow || plan.sourceKind === "events") refuseUnkeyed(layout);
  }
  await addTruncated(
    state,
    emptying,
    admissions.flatMap(({ truncated }) => truncated),
  );
  await checkRights(
    state,
    collections
      .filter((c) => !c.oids)
      .flatMap((c) => c.layout.tables.filter((t) => t.createdByUs).map((t) => t.schema)),
  );
  await refuseBlockedEmptying(
    state.sql,
    emptying,
    admissions.flatMap(({ joined }) => joined),
  );
  const changed = collections.filter((collection) => !kept.some((known) => isSameJson(known, collection)));
  const { toEmpty, toClear } = emptying;
  const load = { ...next, toEmpty, ...(toClear.length > 0 && { toClear }) };
  const inUse = evictedInUse(admissions);
  return {
    request,
    load,
    stored,
    settings,
    collections,
    changed,
    admissions,
    warnings: [
      ...changed.flatMap(unfilledColumnWarnings),
      ...(await schemaFileWarnings(request.settings, collections, kept)),
    ],
    consequences: consequencesOf(request, stored, load, inUse),
    evictable: inUse.map((owner) => owner.load.id),
    dropped: toEmpty.filter(({ drop }) => drop).map(displayName),
    shared: toClear.map(({ tables }) => displayName(tables[0])),
  };
}

async function layoutsOf(
  state: StateSchema,
  { plan, settings }: LoadRequest,
  stored: SqlLoad | undefined,
  kept: SqlCollection[],
  filled: Filled[],
): Promise<CollectionLayout[]> {
  const met: TableName[] = [];
  const layOut = (ours: Filled[]): Promise<CollectionLayout[]> => {
    const made = ours.flatMap(({ tables }) => tables.filter(({ createdByUs }) => createdByUs));
    const names = new Set([...made, ...(stored?.toEmpty.filter(({ drop }) => drop) ?? [])].map(quoteTable));
    return layoutsFor(state, plan.collections, settings, kept, names, (table) => met.push(table));
  };
  try {
    const layouts = await layOut(filled);
    // A shared table cannot be dropped to make way for other columns, so it is then filled as it is.
    const staying = filled.filter(
      ({ collection }) => !(collection.hasPreexistingRows && mustDrop(collection.layout, layouts)),
    );
    return kept.length > 0 || staying.length === filled.length ? layouts : await layOut(staying);
  } catch (error) {
    // That another job's table does not fit this mapping is beside the point, and invites altering it.
    const last = met.slice(-1);
    const mayShare = settings.get("yugabyte.copyReplace") || settings.get("yugabyte.truncateTargetTable");
    const isOwn = filled.some(({ tables }) => tables.some((table) => quoteTable(table) === last.map(quoteTable)[0]));
    if (!(error instanceof Refusal) || mayShare || isOwn) throw error;
    const owner = (await findTableOwners(state, last, stored)).find(({ isFormer }) => !isFormer);
    const table = owner && tableInCommon(owner, last);
    throw table ? ownedTable(state, table, [owner], plan.job) : error;
  }
}

async function addTruncated(state: StateSchema, { toEmpty }: Emptying, tables: TableName[]): Promise<void> {
  const oids = await readOids(state.sql, tables);
  for (const { schema, name } of tables) {
    toEmpty.push({ schema, name, oid: oids.get(quoteTable({ schema, name })) ?? 0, drop: false });
  }
}

function isSameJson(stored: unknown, value: unknown): boolean {
  return isDeepStrictEqual(stored, JSON.parse(JSON.stringify(value)));
}
