// What the planner, the publisher and the verifier need of a source. Each folder in `sources/` implements it.

import type { SlotStatus } from "@mongo2yb/common/api";
import type {
  CollectionPlan,
  IndexProfile,
  JobLog,
  Plan,
  PlannedJob,
  RangePlan,
  SourceIdentity,
  SourceKind,
  StoredValue,
  StreamProgress,
  Uncopyable,
  View,
} from "@mongo2yb/common/job";
import type { Page, Version } from "@mongo2yb/common/records";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";

/** A database, or whatever else holds collections of documents. Nothing here writes to it. */
export interface DocumentSource {
  readonly kind: SourceKind;
  /** For messages, such as "MongoDB" or "an export". */
  readonly product: string;
  readonly identity: SourceIdentity;
  /** In order of name. With a name, only that one; it then fails if the collection is there but hidden from this user. */
  listCollections(context: RunContext, name?: string): Promise<CatalogEntry[]>;
  listUncopyable?(context: RunContext): Promise<Uncopyable[]>;
  listIndexes(entry: CatalogEntry, context: RunContext): Promise<IndexProfile[]>;
  /** Zeros where the source cannot tell. */
  estimateSize(entry: CatalogEntry, context: RunContext): Promise<CollectionSize>;
  /** The version of the newest write. Undefined if the source has no clock; runs are then ordered by their numbers. */
  currentVersion(context: RunContext): Promise<Version | undefined>;
  /** Refuses if reads at the current version would not work. `collection` is one to try that on. */
  checkVersionedReads?(collection: string | undefined, context: RunContext): Promise<void>;
  /** For a source in which a write can have a version before reads see it: waits until they see all up to now. */
  untilVisible?(context: RunContext): Promise<void>;
  /** The highest id that a `bigint` could hold, whatever the filter. Missing in a source that takes no filter. */
  findHighestId?(entry: CatalogEntry, context: RunContext): Promise<string | undefined>;
  /** Reads what the job's filter lets through. */
  reader(collection: SizedCollection, settings: Settings): CollectionReader;
  /** Missing in a source that cannot be followed. */
  changeFeed?(settings: Settings, log: JobLog | undefined): ChangeFeed;
  /** Missing where only the job's follower can read the changes. */
  writeHistory?(settings: Settings): WriteHistory;
  /** For a source that keeps changes for each job that follows it. */
  slotOf?(plan: Plan): ReplicationSlot;
  /** In words, those of any job that nobody is reading. */
  findIdleSlots?(context: RunContext): Promise<string[]>;
  /** What `plan` should warn of in the source itself. */
  hazards(job: PlannedJob): Promise<string[]>;
  close(): Promise<void>;
}

export interface CatalogEntry extends Pick<CollectionPlan, "name" | "kind"> {
  /** Tells this collection from a later one of the same name. Empty for a view, and where the source does not tell. */
  uuid: string;
  isCapped: boolean;
  /** Extended JSON, if the source enforces one. */
  validator: string | undefined;
  /** Extended JSON, if it has any. */
  options?: string | undefined;
  view?: View;
  /** A new job is refused for it. One that meets it later goes on without it. */
  whyUncopyable?: string;
}

export type CollectionSize = Pick<CollectionPlan, "estimatedDocuments" | "estimatedBytes">;

export type SizedCollection = Pick<CollectionPlan, "name" | "kind"> & CollectionSize;

export interface RangePage extends Page {
  /** Set if a later read can go on from here, with this page and all before it left out. */
  readonly position?: StoredValue;
}

/**
 * One collection's documents. A read with a `version` sees every write up to it. Reads are not retried here: they throw
 * a `TransientError`, and the caller knows from where to go on.
 */
export interface CollectionReader {
  /** Why the documents cannot be read in ranges or resumed by id, if they cannot. */
  readonly whyWhole: string | undefined;
  /** `lookUp` is cheap. Otherwise each call may read the whole collection. */
  readonly hasIdIndex: boolean;
  readonly mayRepeatIds: boolean;
  /** Refuses settings that would leave documents out without a word. */
  check(context: RunContext): Promise<void>;
  /** Ranges that hold each document once. Events that were read up to the `earlier` positions are left out. */
  planRanges(namespace: string, context: RunContext, earlier?: StoredValue[]): Promise<RangePlan[]>;
  /** One run by the incremental `field`. `previous` is the watermark that the last run left. */
  planIncrement?(
    plan: CollectionPlan,
    field: string,
    previous: StoredValue | undefined,
    context: RunContext,
  ): Promise<Increment>;
  /** `position` is where an earlier read of this range got to. */
  readRange(
    range: RangePlan,
    position: StoredValue | undefined,
    version: Version | undefined,
    context: RunContext,
  ): AsyncGenerator<RangePage>;
  /** In no order, and without the help of ranges. */
  readAll(version: Version | undefined): AsyncGenerator<Page>;
  /** The same, with positions where it can give them. `position` is where an earlier such read got to. */
  readAllFrom?(
    position: StoredValue | undefined,
    version: Version | undefined,
    context: RunContext,
  ): AsyncGenerator<RangePage>;
  /** Every document, in an order that depends on nothing but the data, as far as the source has one. */
  readInOrder(): AsyncGenerator<Page>;
  /** About `size` documents from all over the collection. The same data gives the same ones, in the same order. */
  readEvenSample(size: number, context: RunContext): AsyncGenerator<Page>;
  /** A few documents that have the index's first field, however rare that is. */
  readIndexSample?(index: IndexProfile): AsyncGenerator<Page>;
  /** Those of these record keys that a document has. None if finding out would take too long. */
  findKeys(keys: string[], context: RunContext, version?: Version): Promise<Set<string>>;
  /** About `size` documents, chosen afresh each time. Some may come twice. */
  readSample(size: number): AsyncGenerator<Page>;
  /** The documents that have these record keys. */
  lookUp(keys: Iterable<string>, version: Version | undefined): AsyncGenerator<Page>;
  /** In a source of events: whether the file is still there that this key of something unreadable names. */
  hasFileOf?(key: string): Promise<boolean>;
  /** Of the whole collection, whatever the filter. */
  estimateCount(context: RunContext): Promise<number>;
}

export interface Increment {
  /** Undefined where the run reads the whole collection in the usual ranges. */
  ranges?: RangePlan[];
  /** Where the next run begins; undefined while no document has a value in the field. */
  watermark?: StoredValue;
  /** How many documents have no usable value in the field. */
  unmarked: number;
}

/** Where a feed goes on: after what it has published, or else after the version of the newest run. */
export type FeedPosition = StreamProgress | Version;

/** The changes to the job's collections, in the order in which they were made. */
export interface ChangeFeed {
  /** Refuses what cannot be followed. `clocked` says whether the job's runs have the source's own versions. */
  check(collections: CollectionPlan[], clocked: boolean, context: RunContext): void | Promise<void>;
  /** For a source that keeps changes only once it is asked to. Afterwards, a read sees all that the feed will not tell of. */
  begin?(context: RunContext): Promise<Omit<StreamProgress, "changes">>;
  /** The changes to these collections that the feed will not tell of, in words. */
  blindSpots(entries: CatalogEntry[]): string[];
  /** Hands changes to the sink until the context stops. `uuids` says which collection each namespace means at `from`. */
  follow(from: FeedPosition, uuids: Record<string, string>, sink: ChangeSink, context: RunContext): Promise<void>;
  /** The namespace of the first change after a position, up to now and for `watchMs` more. */
  firstChangeAfter(position: FeedPosition, watchMs: number, context: RunContext): Promise<string | undefined>;
  /** Of a source of events: whether it has any that were not read up to these positions. */
  hasUnread?(positions: StoredValue[], context: RunContext): Promise<boolean>;
  /** Whether the source still has every change since a position. */
  canResume(position: FeedPosition, context: RunContext): Promise<boolean>;
}

/** Which documents were written, by the source's own word. It owes nothing to a job's follower. */
export interface WriteHistory {
  /** Why this collection's documents can change without a write that it tells of, if they can. */
  whyIncomplete(entry: CatalogEntry): string | undefined;
  /** The writes to the job's collections after a version and up to now, a page at a time. */
  read(after: Version, context: RunContext): AsyncGenerator<Write[]>;
}

export type Write =
  | { collection: string; version: Version; key: string }
  /** Any document may have changed: of this collection, or without one, of all. */
  | { collection: string | undefined; version: Version; whyAny: string };

export interface ReplicationSlot {
  /** Undefined if it is not there. */
  state(context: RunContext): Promise<Omit<SlotStatus, "name"> | undefined>;
  /** Returns whether it was there. */
  drop(context: RunContext): Promise<boolean>;
}

export type DropKind = "dropped" | "renamed" | "replaced";

/** What a feed does with the changes that it finds. */
export interface ChangeSink {
  /** Waits until the newest run has ended, and returns how far it and the feed have read. */
  untilRunEnds(): Promise<StoredValue[]>;
  /** Undefined if the job does not have that collection. */
  planned(name: string): CollectionPlan | undefined;
  /** Adds a collection that was created since the plan was made. Undefined if it is already gone again. */
  ensurePlanned(name: string): Promise<CollectionPlan | undefined>;
  /** Resolves once the records are on their way. `onKey` is told each document's key. */
  publishDocuments(
    collection: CollectionPlan,
    page: Page,
    version: Version,
    onKey?: (key: string) => void,
  ): Promise<void>;
  publishDeletes(collection: CollectionPlan, keys: Iterable<string>, version: Version): Promise<void>;
  countChanges(collection: CollectionPlan, changes: number): void;
  /** Does what `cdc.onDrop` says, which may be to throw. */
  dropCollection(collection: CollectionPlan, how: DropKind, version: Version): Promise<void>;
  /** Deletes the documents that were not published with this version or a later one. */
  sweep(collection: CollectionPlan, version: Version): Promise<void>;
  /** Waits until all records so far are acknowledged, and then records that the feed has come this far. */
  commit(position: Omit<StreamProgress, "changes">): Promise<void>;
}

/** A file is cut short or damaged. In a folder of events, it may be one that is still being written. */
export class BrokenFile extends Failure {}
