import { isDeepStrictEqual } from "node:util";
import { BOOKKEEPING_MARK } from "@mongo2yb/common/job";
import { Refusal, type RunContext, reached } from "@mongo2yb/common/runtime";
import type { LoadRequest } from "../../../load-target.ts";
import type { ConfirmLease } from "../../../state/lease.ts";
import { createCheckpoints, deleteCheckpoints } from "../bookkeeping/checkpoints.ts";
import { deleteEpochsBefore } from "../bookkeeping/dead-letters.ts";
import { withCatalogLease } from "../bookkeeping/leases.ts";
import {
  deleteCollections,
  deleteLoadRow,
  findOwners,
  type MongoLoad,
  readCollections,
  saveCollections,
  saveLoad,
} from "../bookkeeping/loads.ts";
import { deletePreparations } from "../bookkeeping/preparations.ts";
import { ShadowCollection } from "../bookkeeping/shadows.ts";
import type { StateDatabase } from "../bookkeeping/state-database.ts";
import { optionsToCreate } from "../definitions.ts";
import { Documents } from "../writing/documents.ts";
import { type MongoPreflight, preflight } from "./preflight.ts";

/** As `LoadTarget.prepare` describes it. */
export async function prepareLoad(
  state: StateDatabase,
  asked: LoadRequest | ((context: RunContext) => Promise<LoadRequest>),
  context: RunContext,
): Promise<MongoPreflight> {
  await state.create();
  return withCatalogLease(state, context, async (scope, confirm) => {
    const request = typeof asked === "function" ? await asked(scope) : asked;
    const checked = await preflight(state, request);
    if (checked.evictable.some((id) => !request.evictable?.includes(id))) {
      throw new Refusal(checked.consequences[0] as string, "Run the command again, and confirm that.");
    }
    await confirm();
    await commitEpoch(state, checked, scope);
    await emptyCollections(state, checked.load, confirm, scope);
    await createCollections(state, checked, confirm, scope);
    return checked;
  });
}

/** A new epoch is committed before anything is emptied. Deleting the checkpoints fences out the old one's loaders. */
async function commitEpoch(
  state: StateDatabase,
  { load, stored, changed, evicted }: MongoPreflight,
  context: RunContext,
): Promise<void> {
  if (changed.length === 0 && isDeepStrictEqual(load, stored)) return;
  const isNewEpoch = stored !== undefined && stored.epoch !== load.epoch;
  for (const { load: other, collection } of evicted)
    context.log("warn", `Taking ${collection.name} over from the job "${other.job}"`);
  await state.target.transaction(async (session) => {
    for (const { load: other, collection } of evicted) {
      await deleteCheckpoints(state, other, session, collection.plan.topic);
      await saveCollections(state, other, [{ ...collection, takenBy: load.job }], session);
    }
    if (isNewEpoch) {
      await deleteCheckpoints(state, load, session);
      await deleteCollections(state, load, session);
    }
    await saveLoad(state, load, session);
    await saveCollections(state, load, changed, session);
  }, context);
  if (isNewEpoch) reached("epochCommitted");
}

async function emptyCollections(
  state: StateDatabase,
  load: MongoLoad,
  confirm: ConfirmLease,
  context: RunContext,
): Promise<void> {
  const { target } = state;
  if (load.toEmpty.length === 0) return;
  const catalog = await target.listCollections();
  for (const { name, targetUuid, shadow, removes } of load.toEmpty) {
    if (catalog.get(name)?.uuid !== targetUuid) continue;
    await confirm();
    if (removes === "collection") await target.drop(name);
    else if (removes === "documents") await target.ask((db) => db.collection(name).deleteMany({}), context);
    else {
      const documents = new Documents(target, { name });
      for await (const keys of new ShadowCollection(target, shadow).scanOwn(context)) {
        await target.transaction(
          async (session) => documents.delete([...(await documents.find(keys, "ids", session)).keys()], session),
          context,
        );
      }
    }
    if (catalog.get(shadow)?.isBookkeeping) await target.drop(shadow);
  }
  reached("tablesEmptied");
  await deleteEpochsBefore(state, load);
  load.toEmpty = [];
  await target.transaction((session) => saveLoad(state, load, session), context);
}

/** With their options, since a collation cannot be set later. Indexes would only slow the load. */
async function createCollections(
  state: StateDatabase,
  { load, collections, request }: MongoPreflight,
  confirm: ConfirmLease,
  context: RunContext,
): Promise<void> {
  const { target } = state;
  const waiting = collections.filter(({ targetUuid }) => targetUuid === undefined);
  const before = waiting.length > 0 ? await target.listCollections() : new Map();
  for (const { name, shadow, plan } of waiting) {
    await confirm();
    if (!before.has(name)) await target.create(name, optionsToCreate(plan));
    // What an earlier load left would make this one's documents look stale.
    if (before.has(shadow)) await target.drop(shadow);
    await target.create(shadow, { validator: BOOKKEEPING_MARK });
  }
  const catalog = waiting.length > 0 ? await target.listCollections() : before;
  for (const collection of waiting) {
    collection.targetUuid = catalog.get(collection.name)?.uuid ?? "";
    await target.transaction(async (session) => {
      await createCheckpoints(state, load, collection.plan, request.plan.firstVersion, session);
      await saveCollections(state, load, [collection], session);
    }, context);
  }
}

/** Forgets a load; its collections stay. The checkpoints go first, which fences out any loader. */
export function deleteLoad(state: StateDatabase, load: MongoLoad, context: RunContext): Promise<void> {
  const { target } = state;
  return withCatalogLease(state, context, async (scope) => {
    await target.transaction((session) => deleteCheckpoints(state, load, session), scope);
    const catalog = await target.listCollections();
    const collections = await readCollections(state, load);
    const others = await findOwners(
      state,
      "name",
      collections.map(({ name }) => name),
      load,
    );
    for (const { shadow } of collections) {
      const isInUse = others.some(({ collection }) => collection.shadow === shadow && collection.takenBy === undefined);
      if (!isInUse && catalog.get(shadow)?.isBookkeeping) await target.drop(shadow);
    }
    await deleteEpochsBefore(state, { id: load.id, epoch: load.epoch + 1 });
    await target.transaction(async (session) => {
      await deleteCollections(state, load, session);
      await deletePreparations(state, load, session);
      await deleteLoadRow(state, load, session);
    }, scope);
  });
}
