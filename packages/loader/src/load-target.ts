// What the core needs of a target as a whole. Each folder in `targets/` implements it.

import type { Caveat, TableUsage } from "@mongo2yb/common/api";
import type { Outline, Plan, SourceIdentity } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { CollectionStore, EncodedBatch } from "./collection-store.ts";
import type { Item } from "./item.ts";
import type { Recording } from "./recording.ts";
import type { Inspection } from "./state/inspection.ts";
import type { Epoch, Finished, Load, LoadedCollection } from "./state/load.ts";
import type { StateStore } from "./state/state-store.ts";
import type { Tally } from "./state/tally.ts";
import type { TransformedProfiles } from "./transform/transformed-profiles.ts";

/**
 * A database that documents are loaded into. "Table" stands for whatever holds a collection there. As in the state
 * store, a target is always handed back the loads and collections that it gave.
 */
export interface LoadTarget<L extends Load = Load, C extends LoadedCollection = LoadedCollection> {
  /** Such as "PostgreSQL 15.4". */
  readonly product: string;
  /** Without credentials. */
  readonly address: string;
  /** Set if this release of the database has known faults. Every load logs it. */
  readonly warning: string | undefined;
  /** Documents in one transaction. */
  readonly batchSize: number;
  readonly state: StateStore<L, C>;
  /** Where a repair keeps a copy of each row that it deletes or overwrites. */
  readonly savedRows: { table: string; count(job: string): Promise<number> };

  /** Makes every refusal that `prepare` would. Changes nothing. */
  preflight(request: LoadRequest): Promise<LoadPreflight<L, C>>;
  /** What `plan` shows. Without collections from a preflight, the tables are taken to be new. */
  preview(request: LoadRequest, collections: C[] | undefined): Promise<LoadPreview<C>>;
  /**
   * Brings the tables and the bookkeeping to where loaders can write. It may be cut short and done again. A request
   * that is a function is called once no other process can claim a table.
   */
  prepare(
    request: LoadRequest | ((context: RunContext) => Promise<LoadRequest>),
    context: RunContext,
  ): Promise<LoadPreflight<L, C>>;
  /** Changes arrive out of order, so this drops what could refuse them on the way, such as our unique indexes. */
  beginFollowing(load: L, context: RunContext): Promise<void>;
  /** `settings` are the collection's own. */
  openCollection(load: L, collection: C, settings: Settings): Promise<CollectionStore>;
  /** Builds what would only have slowed the load, such as indexes. */
  finish(load: L, settings: Settings, mode: FinishMode, context: RunContext): Promise<void>;
  /** So that the ids that the target hands out do not repeat those that were written. */
  moveSequences(collections: C[], context: RunContext): Promise<void>;
  /** Does the part of `finish` that goes by the rows, for those written since: all of them, or those of these record keys. */
  finishRows(load: L, collection: C, context: RunContext, keys?: string[]): Promise<void>;
  /** Text that changes when any of the collection's tables is replaced, truncated, laid out otherwise, or joined by another copy of it. */
  fingerprintOf(collection: C): Promise<string>;
  /** What else can change the collection's rows now, people and the application aside. In words, such as "a TTL index". */
  findOtherWriter(load: L, collection: C): Promise<string | undefined>;
  /** Forgets a load; its tables stay. */
  deleteLoad(load: L, context: RunContext): Promise<void>;

  /** Brings bookkeeping of an older format up to date. Call it before writing; `prepare` does so itself. */
  upgrade(context: RunContext): Promise<void>;
  needsUpgradeToRead(load: L, collections: C[]): Promise<boolean>;

  /** For people: the root table's name, and then those of its child tables. */
  tablesOf(collection: C): [string, ...string[]];
  /** Whether `prepare` is done with it. */
  isPrepared(load: L, collection: C): boolean;
  /** The collections as their tables are now, since a user may mend a table of their own. */
  refresh(collections: C[], settings: Settings): Promise<C[]>;
  /** Those whose root table is no longer there. */
  findDropped(collections: C[]): Promise<C[]>;
  /** Refuses if any of their tables is gone or another job's. */
  refuseLostTables(load: L, collections: C[]): Promise<void>;
  hasRows(collection: C): Promise<boolean>;
  /** How many rows of the root table are the load's. */
  countDocuments(load: L, collection: C, context: RunContext): Promise<number>;
  /** Other loads' copies of any collection of this name. */
  findOtherCopies(name: string, own: Epoch): Promise<{ load: L; collection: C }[]>;
  /** Missing in a target that has no way back. */
  recordingOf?(load: L, collections: C[], settings: Settings): Recording;
  /** How the tables fall short of the collections. */
  assess(evidence: CaveatEvidence<C>): Promise<TableAssessment>;
  close(): void | Promise<void>;
}

/**
 * - `unfinished` skips the collections that were finished before.
 * - `all` looks at every collection.
 * - `online` does too, and lets loaders go on writing.
 * - `lacking` builds only what is missing after `online`, and otherwise reads no table. It leaves the rest to `finishRows`.
 */
export type FinishMode = "unfinished" | "all" | "online" | "lacking";

export interface LoadRequest {
  plan: Plan;
  run: number;
  /** Which collection each namespace means in the source, as far as the job has read it. */
  uuids: Record<string, string>;
  transport: Transport["kind"];
  settings: Settings;
  /** The load applies changes: see `followsChanges`. */
  follow: boolean;
  /** Missing where there are no documents to try a transform on. */
  profiles?: TransformedProfiles;
  /** Begin a new epoch. A replay keeps what the load remembers, unless it is given anew; a restart forgets it. */
  reset?: "replay" | "restart" | undefined;
  /** The ids of the other loads whose tables this one may take over. The user has agreed to that. */
  evictable?: string[];
}

/** What a request makes of a load. */
export interface LoadPreflight<L extends Load = Load, C extends LoadedCollection = LoadedCollection> {
  request: LoadRequest;
  load: L;
  /** The load as it was stored before. */
  stored: L | undefined;
  /** The request's settings, filled in with what the load remembers. */
  settings: Settings;
  collections: C[];
  warnings: string[];
  /** What the user has to agree to, apart from a replay or restart. */
  consequences: string[];
  /** The ids of the loads that are in use, and whose tables it takes over. */
  evictable: string[];
  /** The tables that a replay or restart drops, and those from which it deletes only its own rows. */
  dropped: string[];
  shared: string[];
}

/** A load that may not exist yet, for `plan`. */
export interface LoadPreview<C extends LoadedCollection = LoadedCollection>
  extends Pick<LoadTarget<Load, C>, "tablesOf" | "assess"> {
  collections: C[];
  /** The statements before the load, and those after it. */
  ddl: string[];
  afterLoad: string[];
  /** The text that `--save-schema` writes. Undefined for a target that has no schema. */
  schemaFile: string | undefined;
  outlineOf(collection: C): Outline;
  /** Encodes documents just to see their notes. Undefined where that would tell nothing. */
  trialEncoder(collection: C): ((items: Item[]) => EncodedBatch) | undefined;
}

/** What caveats are worked out from. */
export interface CaveatEvidence<C extends LoadedCollection = LoadedCollection> {
  source: SourceIdentity;
  /** With what the job and the load remember. */
  settings: Settings;
  collections: C[];
  inspection: Inspection;
  /** By topic. */
  tallies: Map<string, Tally>;
}

export interface TableAssessment extends Pick<TableUsage, "indexExpressions"> {
  caveats: Caveat[];
  /** The indexes that are not built, or not wholly, by namespace. */
  skippedIndexes: Map<string, Finished["skipped"]>;
  /** The views that the target has too, or is going to have. */
  copiedViews?: string[];
  /** The text of the file that `--todo` writes. It may read whole tables. */
  todo(context: RunContext): Promise<string>;
}

/** The same, with what is true whatever the target. */
export type Assessment = TableAssessment & TableUsage;

/** What `doctor` found. */
export interface Diagnosis {
  ok: boolean;
  checks: { name: string; ok: boolean; detail: string }[];
  speeds: { connections: number; rowsPerSecond: number }[];
  /** Values by setting. */
  suggested: Record<string, number>;
}

/** What the `index.ts` of each target exports. */
export interface TargetDriver {
  open(settings: Settings, context: RunContext): Promise<LoadTarget>;
  /** For a plan that has no target to ask. */
  previewUnconnected(request: LoadRequest): Promise<LoadPreview>;
  /** Tries what the loader relies on, and leaves nothing behind. */
  diagnose(settings: Settings, context: RunContext): Promise<Diagnosis>;
}
