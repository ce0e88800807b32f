import { isDeepStrictEqual } from "node:util";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { BSON } from "mongodb";
import type { CollectionStore } from "../../collection-store.ts";
import type {
  CaveatEvidence,
  FinishMode,
  LoadPreview,
  LoadRequest,
  LoadTarget,
  TableAssessment,
} from "../../load-target.ts";
import { findLoad } from "../../state/find-load.ts";
import type { Epoch } from "../../state/load.ts";
import type { StateStore } from "../../state/state-store.ts";
import { findOwners, type MongoCollection, type MongoLoad, type Owner } from "./bookkeeping/loads.ts";
import type { StateDatabase } from "./bookkeeping/state-database.ts";
import { stateStoreIn } from "./bookkeeping/state-store.ts";
import { MongoCollectionStore } from "./collection-store.ts";
import type { TargetDatabase } from "./database.ts";
import { assessCollections } from "./lifecycle/caveats.ts";
import { finishLoad, holdBackIndexes } from "./lifecycle/finish.ts";
import { hasDocuments, type MongoPreflight, preflight, refuseLost } from "./lifecycle/preflight.ts";
import { deleteLoad, prepareLoad } from "./lifecycle/prepare.ts";

const BATCH_DOCUMENTS = 5000;

/** A database of a MongoDB replica set or sharded cluster. */
export class MongoTarget implements LoadTarget<MongoLoad, MongoCollection> {
  readonly product: string;
  readonly address: string;
  readonly warning = undefined;
  readonly batchSize: number;
  readonly state: StateStore<MongoLoad, MongoCollection>;
  readonly savedRows: LoadTarget["savedRows"];

  constructor(
    private readonly bookkeeping: StateDatabase,
    batchSize: number | undefined,
  ) {
    const { target } = bookkeeping;
    this.product = `MongoDB ${target.version}`;
    this.address = target.connection.uri;
    this.batchSize = batchSize ?? BATCH_DOCUMENTS;
    this.state = stateStoreIn(bookkeeping);
    this.savedRows = {
      table: bookkeeping.nameOf("saved_documents"),
      count: (job) => target.ask(() => bookkeeping.collection("saved_documents").countDocuments({ job })),
    };
  }

  async preflight(request: LoadRequest): Promise<MongoPreflight> {
    const before = await findLoad(this.state, request.plan.job, request.settings);
    return preflight(this.bookkeeping, request).catch(async (error: unknown) => {
      // A loader that started in the same instant may have filled the collections while we looked.
      if (
        !(error instanceof Refusal) ||
        isDeepStrictEqual(before, await findLoad(this.state, request.plan.job, request.settings))
      )
        throw error;
      return preflight(this.bookkeeping, request);
    });
  }

  async preview(
    request: LoadRequest,
    collections: MongoCollection[] | undefined,
  ): Promise<LoadPreview<MongoCollection>> {
    const { target } = this.bookkeeping;
    return previewOf(request, target.connection.database, collections && { target, collections });
  }

  prepare(
    request: LoadRequest | ((context: RunContext) => Promise<LoadRequest>),
    context: RunContext,
  ): Promise<MongoPreflight> {
    return prepareLoad(this.bookkeeping, request, context);
  }

  beginFollowing(load: MongoLoad, context: RunContext): Promise<void> {
    return holdBackIndexes(this.bookkeeping, load, context);
  }

  async openCollection(load: MongoLoad, collection: MongoCollection): Promise<CollectionStore> {
    return new MongoCollectionStore(this.bookkeeping, load, collection);
  }

  finish(load: MongoLoad, settings: Settings, mode: FinishMode, context: RunContext): Promise<void> {
    return finishLoad(this.bookkeeping, load, settings, mode, context);
  }

  /** MongoDB has none. */
  async moveSequences(): Promise<void> {}

  async finishRows(): Promise<void> {}

  async fingerprintOf({ name }: MongoCollection): Promise<string> {
    return (await this.bookkeeping.target.listCollections()).get(name)?.uuid ?? "";
  }

  async findOtherWriter(_load: MongoLoad, { name }: MongoCollection): Promise<string | undefined> {
    const { target } = this.bookkeeping;
    const indexes = (await target.listIndexes(name)).map((index) => BSON.deserialize(index));
    // A clustered collection has that option itself.
    const definitions = [...indexes, (await target.listCollections()).get(name)?.options];
    return definitions.some((each) => each?.expireAfterSeconds !== undefined) ? "a TTL index" : undefined;
  }

  deleteLoad(load: MongoLoad, context: RunContext): Promise<void> {
    return deleteLoad(this.bookkeeping, load, context);
  }

  /** There has been only one format. */
  async upgrade(): Promise<void> {}

  async needsUpgradeToRead(): Promise<boolean> {
    return false;
  }

  tablesOf({ name }: MongoCollection): [string] {
    return [`${this.bookkeeping.target.connection.database}.${name}`];
  }

  isPrepared({ toEmpty }: MongoLoad, { targetUuid }: MongoCollection): boolean {
    return targetUuid !== undefined && toEmpty.length === 0;
  }

  async refresh(collections: MongoCollection[]): Promise<MongoCollection[]> {
    return collections;
  }

  async findDropped(collections: MongoCollection[]): Promise<MongoCollection[]> {
    const catalog = await this.bookkeeping.target.listCollections();
    return collections.filter(({ name }) => !catalog.has(name));
  }

  async refuseLostTables(load: MongoLoad, collections: MongoCollection[]): Promise<void> {
    const catalog = await this.bookkeeping.target.listCollections();
    for (const collection of collections) refuseLost(collection, catalog, load.transport, false);
  }

  hasRows({ name }: MongoCollection): Promise<boolean> {
    return hasDocuments(this.bookkeeping.target, name);
  }

  countDocuments(load: MongoLoad, collection: MongoCollection, context: RunContext): Promise<number> {
    return new MongoCollectionStore(this.bookkeeping, load, collection).countRows(0, 0, context);
  }

  findOtherCopies(name: string, own: Epoch): Promise<Owner[]> {
    return findOwners(this.bookkeeping, "source", [name], own);
  }

  assess(evidence: CaveatEvidence<MongoCollection>): Promise<TableAssessment> {
    return assessCollections(this.bookkeeping.target, evidence);
  }

  close(): Promise<void> {
    return this.bookkeeping.target.connection.close();
  }
}

/** Without `checked`, the collections are taken to be new. */
export function previewOf(
  { plan }: LoadRequest,
  database: string,
  checked?: { target: TargetDatabase; collections: MongoCollection[] },
): LoadPreview<MongoCollection> {
  return {
    collections:
      checked?.collections ??
      plan.collections.map((each) => ({ plan: each, name: each.name, shadow: "", createdByUs: true, isShared: false })),
    ddl: [],
    afterLoad: [],
    schemaFile: undefined,
    tablesOf: ({ name }) => [`${database}.${name}`],
    assess: (evidence) => assessCollections(checked?.target, evidence),
    outlineOf: ({ name }) => ({
      tables: [{ name: `${database}.${name}`, parent: undefined, columns: [] }],
      placeOf: () => ({ kind: "kept" }),
    }),
    trialEncoder: () => undefined,
  };
}
