import { storedView, type View } from "@mongo2yb/common/job";
import type { ClientSession, Collection } from "mongodb";
import { z } from "zod";
import type { Inspection } from "../../../state/inspection.ts";
import { type Epoch, type Load, type LoadedCollection, superseded } from "../../../state/load.ts";
import { bookkeepingJson, INSPECTION_JSON, storedCollection, storedLoad } from "../../../state/stored-format.ts";
import type { StateDatabase } from "./state-database.ts";

export interface ToEmpty {
  name: string;
  /** So that a collection which has taken its name since is left alone. */
  targetUuid: string;
  shadow: string;
  /** One that we created is dropped, and a shared one loses only the documents that its shadows call the load's own. */
  removes: "collection" | "documents" | "own documents";
}

export interface MongoLoad extends Load {
  /** While there are any, nothing is written. */
  toEmpty: ToEmpty[];
  /** As the plan has them. */
  views: (View & { name: string })[];
}

export interface MongoCollection extends LoadedCollection {
  /** In the target. */
  name: string;
  shadow: string;
  createdByUs: boolean;
  /** It also has documents from elsewhere, so each that the load writes is marked in the shadow collection. */
  isShared: boolean;
  /** Missing until it and its checkpoints are there. */
  targetUuid?: string;
}

export interface Owner {
  load: MongoLoad;
  collection: MongoCollection;
}

const toEmpty = z.object({
  name: z.string(),
  targetUuid: z.string(),
  shadow: z.string(),
  removes: z.enum(["collection", "documents", "own documents"]),
});
const LOAD = bookkeepingJson<MongoLoad>("loads")(
  storedLoad.extend({ toEmpty: z.array(toEmpty), views: z.array(storedView.extend({ name: z.string() })) }),
);
const COLLECTION = bookkeepingJson<MongoCollection>("collections")(
  storedCollection.extend({
    name: z.string(),
    shadow: z.string(),
    createdByUs: z.boolean(),
    isShared: z.boolean(),
    targetUuid: z.string().optional(),
  }),
);

function loadsIn(
  state: StateDatabase,
): Collection<{ _id: string; job: string; epoch: number; details: string; writes: number }> {
  return state.collection("loads");
}

function collectionsIn(
  state: StateDatabase,
): Collection<{ _id: string; load: string; name: string; source: string; details: string }> {
  return state.collection("collections");
}

function inspectionsIn(state: StateDatabase): Collection<{ _id: string; epoch: number; details: string }> {
  return state.collection("inspections");
}

export async function listLoads(state: StateDatabase, job?: string): Promise<MongoLoad[]> {
  const rows = await state.target.ask(() =>
    loadsIn(state)
      .find(job === undefined ? {} : { job })
      .sort({ _id: 1 })
      .toArray(),
  );
  return rows.map(({ details }) => LOAD.read(details));
}

export async function readLoad(state: StateDatabase, { id, epoch }: Epoch): Promise<MongoLoad> {
  const row = await state.target.ask(() => loadsIn(state).findOne({ _id: id, epoch }));
  if (!row) throw superseded();
  return LOAD.read(row.details);
}

export async function saveLoad(state: StateDatabase, load: MongoLoad, session: ClientSession): Promise<void> {
  const { id, job, epoch } = load;
  const before = await loadsIn(state).findOneAndUpdate(
    { _id: id },
    { $set: { job, epoch, details: LOAD.write(load) } },
    { upsert: true, session },
  );
  if (before && before.epoch > epoch) throw superseded();
}

export async function readCollections(state: StateDatabase, epoch: Epoch): Promise<MongoCollection[]> {
  const rows = await state.target.ask(() => collectionsIn(state).find({ load: epoch.id }).sort({ _id: 1 }).toArray());
  // Afterwards, so that they cannot be those of a later epoch.
  await readLoad(state, epoch);
  return rows.map(({ details }) => COLLECTION.read(details));
}

export async function saveCollections(
  state: StateDatabase,
  { id, epoch }: Epoch,
  collections: MongoCollection[],
  session: ClientSession,
): Promise<void> {
  // A write, so that this transaction conflicts with one that begins another epoch.
  if ((await loadsIn(state).updateOne({ _id: id, epoch }, { $inc: { writes: 1 } }, { session })).matchedCount === 0)
    throw superseded();
  for (const collection of collections) {
    const { name, plan } = collection;
    const row = { load: id, name, source: plan.name, details: COLLECTION.write(collection) };
    await collectionsIn(state).replaceOne({ _id: `${id} ${plan.topic}` }, row, { upsert: true, session });
  }
}

export async function deleteCollections(state: StateDatabase, { id }: Epoch, session: ClientSession): Promise<void> {
  await collectionsIn(state).deleteMany({ load: id }, { session });
  await inspectionsIn(state).deleteOne({ _id: id }, { session });
}

export async function deleteLoadRow(state: StateDatabase, { id }: Epoch, session: ClientSession): Promise<void> {
  await loadsIn(state).deleteOne({ _id: id }, { session });
}

/** The collections of other loads that have one of these names, in the target or in their source. */
export async function findOwners(
  state: StateDatabase,
  by: "name" | "source",
  names: string[],
  own: Epoch | undefined,
): Promise<Owner[]> {
  const rows = await state.target.ask(() =>
    collectionsIn(state)
      .find({ [by]: { $in: names }, load: { $ne: own?.id ?? "" } })
      .toArray(),
  );
  const loads = rows.length > 0 ? await listLoads(state) : [];
  return rows.flatMap((row) =>
    loads.filter(({ id }) => id === row.load).map((load) => ({ load, collection: COLLECTION.read(row.details) })),
  );
}

export async function readInspection(state: StateDatabase, { id, epoch }: Epoch): Promise<Inspection | undefined> {
  const row = await state.target.ask(() => inspectionsIn(state).findOne({ _id: id, epoch }));
  return row ? INSPECTION_JSON.read(row.details) : undefined;
}

export async function saveInspection(
  state: StateDatabase,
  { id, epoch }: Epoch,
  inspection: Inspection,
): Promise<void> {
  await state.target.ask(() =>
    inspectionsIn(state).replaceOne(
      { _id: id },
      { epoch, details: INSPECTION_JSON.write(inspection) },
      { upsert: true },
    ),
  );
}
