import { followsChanges, locationOf } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { nextLoad, reloadAdvice } from "../../../lifecycle/request.ts";
import type { LoadPreflight, LoadRequest } from "../../../load-target.ts";
import { findLoad } from "../../../state/find-load.ts";
import { type Load, refuseTakingOver, sinceCutover } from "../../../state/load.ts";
import {
  findOwners,
  type MongoCollection,
  type MongoLoad,
  type Owner,
  readCollections,
  type ToEmpty,
} from "../bookkeeping/loads.ts";
import type { StateDatabase } from "../bookkeeping/state-database.ts";
import { stateStoreIn } from "../bookkeeping/state-store.ts";
import type { Catalog, TargetDatabase } from "../database.ts";

const LONGEST_NAMESPACE_BYTES = 255;
/** The settings of the mapping that also mean something here. */
const APPLIES =
  /(^|\.)(transform\.file|table\.target\.table|mongoTarget\.shadowPrefix|table\.constantColumns\.timestamp)$/;

export interface MongoPreflight extends LoadPreflight<MongoLoad, MongoCollection> {
  /** The collections that differ from what is stored. */
  changed: MongoCollection[];
  /** The loads that lose a collection to this one. */
  evicted: Owner[];
}

/** Refuses whatever would mix up plans, or touch documents from elsewhere unasked. */
export async function preflight(state: StateDatabase, request: LoadRequest): Promise<MongoPreflight> {
  const { plan } = request;
  const catalog = await state.target.listCollections();
  refuseOwnSource(state, request, catalog);
  const stored = await findLoad(stateStoreIn(state), plan.job, request.settings);
  const {
    load: next,
    settings,
    isReset,
  } = nextLoad(request, stored, request.settings.get("mongoTarget.existing") === "empty");
  const before = stored ? await readCollections(state, stored) : [];
  const kept = isReset ? [] : before;
  for (const collection of kept) refuseLost(collection, catalog, request.transport, true);

  const toEmpty = [
    ...(stored?.toEmpty ?? []),
    ...(isReset ? before.flatMap((collection) => emptyingOf(collection, catalog)) : []),
  ];
  const names = plan.collections.map(({ name }) => settings.forCollection(name).get("table.target.table") ?? name);
  const owners = (await findOwners(state, "name", names, stored)).filter(({ collection }) =>
    isStillThere(collection, catalog),
  );
  const collections: MongoCollection[] = [];
  const evicted: Owner[] = [];
  for (const [index, collectionPlan] of plan.collections.entries()) {
    const known = kept.find((collection) => collection.plan.topic === collectionPlan.topic);
    const name = names[index] as string;
    const owner = known ? undefined : owners.find(({ collection }) => collection.name === name);
    const admitted =
      known ??
      (await admit(state, name, {
        catalog,
        owner,
        toEmpty,
        cutover: next.cutover,
        settings: settings.forCollection(collectionPlan.name),
      }));
    if (owner) evicted.push(owner);
    collections.push({
      ...admitted,
      plan: collectionPlan,
      uuid: request.uuids[collectionPlan.namespace] || known?.uuid,
    });
  }
  refuseUnusableNames(state, collections, catalog);

  const inUse = evicted.filter(({ load }) => load.cutover || followsChanges({ load }));
  const consequences = inUse.map(
    ({ load, collection }) =>
      `mongoTarget.existing would take ${collection.name} from the job "${load.job}", which ${load.cutover ? `was cut over at ${load.cutover.at}` : "follows its source into it"}.`,
  );
  if (!request.reset && stored?.cutover && !next.cutover)
    consequences.push(`${sinceCutover(stored.cutover)}, and mongoTarget.existing would empty them.`);
  const ignored = Object.keys({
    ...request.settings.remembered("mapping"),
    ...request.settings.remembered("destination"),
  }).filter((key) => !APPLIES.test(key));
  const namesOf = (removes: ToEmpty["removes"]): string[] =>
    toEmpty.filter((each) => each.removes === removes).map(({ name }) => name);
  return {
    request,
    load: { ...next, toEmpty, views: plan.views ?? [] },
    stored,
    settings,
    collections,
    changed: collections.filter(
      ({ plan, uuid }) => !kept.some((known) => known.plan.topic === plan.topic && known.uuid === uuid),
    ),
    evicted,
    warnings:
      ignored.length > 0
        ? [`These settings are for tables, and have no effect on a MongoDB target: ${ignored.join(", ")}`]
        : [],
    consequences,
    evictable: inUse.map(({ load }) => load.id),
    dropped: namesOf("collection"),
    shared: namesOf("own documents"),
  };
}

/** One server can go by several addresses, but a collection's UUID is its own. */
function refuseOwnSource(
  { target: { connection } }: StateDatabase,
  { plan, uuids }: LoadRequest,
  catalog: Catalog,
): void {
  const hasSameCollection = plan.collections.some(
    ({ name, namespace }) => uuids[namespace] && catalog.get(name)?.uuid === uuids[namespace],
  );
  if (
    plan.source.database !== connection.database ||
    !(hasSameCollection || locationOf(plan.source.uri) === locationOf(connection.uri))
  )
    return;
  throw new Refusal(
    `The target is the source itself, the database "${connection.database}".`,
    "Name another database or server in --to.",
  );
}

function isStillThere({ name, targetUuid, takenBy }: MongoCollection, catalog: Catalog): boolean {
  return takenBy === undefined && (targetUuid === undefined || catalog.get(name)?.uuid === targetUuid);
}

/** With `mustBeSame`, one that was replaced counts as lost. Otherwise it can still be compared and mended. */
export function refuseLost(
  { name, targetUuid, takenBy }: MongoCollection,
  catalog: Catalog,
  transport: Load["transport"],
  mustBeSame: boolean,
): void {
  if (takenBy !== undefined) {
    throw new Refusal(
      `The collection ${name} was taken over by the job "${takenBy}" since this job loaded it.`,
      `Give --job ${takenBy} to work on it. To load this job again, name another database in --to.`,
    );
  }
  const found = catalog.get(name);
  if (targetUuid === undefined || (mustBeSame ? found?.uuid === targetUuid : found)) return;
  throw new Refusal(
    `The collection ${name} was dropped or replaced since this job loaded it.`,
    reloadAdvice(transport),
  );
}

function emptyingOf(collection: MongoCollection, catalog: Catalog): ToEmpty[] {
  const { name, shadow, isShared, createdByUs } = collection;
  const found = catalog.get(name);
  if (!found || !isStillThere(collection, catalog)) return [];
  return [
    {
      name,
      shadow,
      targetUuid: found.uuid,
      removes: isShared ? "own documents" : createdByUs ? "collection" : "documents",
    },
  ];
}

/** The terms on which a collection is loaded. It adds to `toEmpty` if the settings ask for that. */
async function admit(
  state: StateDatabase,
  name: string,
  {
    catalog,
    owner,
    toEmpty,
    cutover,
    settings,
  }: { cutover: Load["cutover"]; catalog: Catalog; owner: Owner | undefined; toEmpty: ToEmpty[]; settings: Settings },
): Promise<Omit<MongoCollection, "plan">> {
  const shadow = settings.get("mongoTarget.shadowPrefix") + name;
  const found = catalog.get(name);
  const emptied = toEmpty.find((each) => each.name === name && each.targetUuid === found?.uuid)?.removes;
  const alone = {
    name,
    shadow,
    createdByUs: !found || emptied === "collection",
    isShared: emptied === "own documents",
  };
  if (
    emptied ||
    (found && found.kind !== "collection") ||
    !(owner || (found && (await hasDocuments(state.target, name))))
  )
    return alone;
  const existing = settings.get("mongoTarget.existing");
  if (existing !== "refuse") refuseTakingOver(cutover, "mongoTarget.existing", existing, name);
  if (existing === "overwrite") return { ...alone, isShared: true };
  if (existing === "empty") {
    if (found) toEmpty.push({ name, shadow, targetUuid: found.uuid, removes: "documents" });
    return alone;
  }
  const ways =
    "set mongoTarget.existing to overwrite, which replaces documents by id, or to empty, which DELETES them all.";
  throw owner
    ? new Refusal(
        `The collection ${name} belongs to the job "${owner.load.job}".`,
        `Give --job ${owner.load.job} to go on with that, or name another database in --to. To take it over, ${ways}`,
      )
    : new Refusal(
        `The collection ${name} already holds documents that this job did not write. It was left as it is.`,
        `Name another database in --to, or ${ways}`,
      );
}

export async function hasDocuments(target: TargetDatabase, name: string): Promise<boolean> {
  return (await target.ask((db) => db.collection(name).findOne({}, { projection: { _id: 1 }, raw: true }))) !== null;
}

function refuseUnusableNames(state: StateDatabase, collections: MongoCollection[], catalog: Catalog): void {
  const rename = "Name another with collection.<name>.table.target.table.";
  const otherPrefix = "Set another mongoTarget.shadowPrefix.";
  for (const [index, { name, shadow }] of collections.entries()) {
    const found = catalog.get(name);
    const isTooLong = Buffer.byteLength(`${state.target.connection.database}.${shadow}`) > LONGEST_NAMESPACE_BYTES;
    if (/^system\.|[$\0]|^\.|^$/.test(name) || isTooLong || state.owns(name) || found?.isBookkeeping) {
      throw new Refusal(`A collection of the target cannot be called ${JSON.stringify(name)}.`, rename);
    }
    if (found && found.kind !== "collection")
      throw new Refusal(`${name} is a ${found.kind} in the target, which a transaction cannot write to.`, rename);
    if (collections.findIndex((other) => other.name === name) < index)
      throw new Refusal(`Two collections would go into ${name}.`, rename);
    if (collections.some((other) => other.name === shadow) || catalog.get(shadow)?.isBookkeeping === false) {
      throw new Refusal(`The shadows of ${name} would go into ${shadow}, but that name is in use.`, otherPrefix);
    }
  }
}
