import { randomBytes } from "node:crypto";
import type { IdType } from "../ejson/index.ts";
import type { Version } from "../records/index.ts";
import { Refusal } from "../runtime/errors.ts";
import type { CollectionProfile, Reference } from "./profile.ts";

export interface CollectionPlan {
  name: string;
  namespace: string;
  kind: "collection" | "view" | "timeseries";
  topic: string;
  partitions: number;
  /** Where the job's records begin: a topic that someone else created need not be empty. */
  startOffsets: number[];
  idType: Exclude<IdType, "legacyUuid">;
  /** Several documents may have one `_id`, as after `$unwind`. */
  repeatsIds?: boolean;
  estimatedDocuments: number;
  estimatedBytes: number;
  profile: CollectionProfile;
  references?: Reference[];
  schemaId?: number;
}

/** A collection as the source has it now, whether or not the job has planned it. */
export interface SourceCollection
  extends Pick<CollectionPlan, "name" | "kind">,
    Pick<CollectionProfile, "indexes" | "validator" | "options"> {
  /** The job has not planned it, and it holds documents that the job's filter lets through. */
  hasUncopied: boolean;
  /** Where the job has a filter: the highest id that is a whole number, of all documents. */
  highestId?: string;
  /** Set if no job could copy it. */
  whyUncopyable?: string;
  isElsewhere?: true;
  /** What defines a view. */
  view?: View;
}

export interface View {
  viewOn: string;
  /** Extended JSON, as is the collation. */
  pipeline: string;
  collation?: string;
}

export interface SourceIdentity {
  /** Without credentials. */
  uri: string;
  database: string;
}

/**
 * A `server` of MongoDB has documents as they are now, and `sql` has the rows to make them of. `files` have them as they
 * once were. `events` tell of each write, with a
 * version of their own and in any order, and more of them keep coming.
 */
export type SourceKind = "server" | "sql" | "files" | "events";

/** Data that the source has, and that cannot be copied. */
export interface Uncopyable {
  name: string;
  reason: string;
  /** It is missing only here, as another collection has it. */
  isElsewhere?: true;
}

export interface Plan {
  id: string;
  job: string;
  createdAt: string;
  source: SourceIdentity;
  /** Missing for a server. */
  sourceKind?: Exclude<SourceKind, "server">;
  /** The settings that say what the job reads, as they were given. */
  settings: Record<string, string>;
  /** The version of the first run: no record of this plan is older. */
  firstVersion: Version;
  collections: CollectionPlan[];
  skipped: { name: string; reason: string }[];
  /** What defines the views among those. */
  views?: (View & { name: string })[];
  uncopyable?: Uncopyable[];
}

/** A position that only the source can read. MongoDB's is a BSON value, as base64 of its type byte and its bytes. */
export type StoredValue = string;

export interface RangePlan {
  namespace: string;
  /**
   * `index` walks the `_id` index between bounds. `sorted` matches bounds on any field and sorts by `_id`.
   * `whole` reads in no order, and starts again after a fault. `marks` reads by the incremental field, and
   * `unmarked` the documents in which that field is missing or not of the type of `max`. `file` reads between two
   * positions in the source's files.
   */
  method: "index" | "sorted" | "whole" | "marks" | "unmarked" | "file";
  field: string;
  /** Inclusive. */
  min?: StoredValue;
  /** Exclusive, except for `marks`. */
  max?: StoredValue;
  /** Of the file as it was planned. */
  checksum?: string;
}

export interface Run {
  number: number;
  kind: "snapshot" | "increment" | "catchUp";
  /** ISO 8601 */
  startedAt?: string;
  version: Version;
  /** Whether `version` is the source's own. */
  clocked: boolean;
  /** The source keeps its changes only once it is asked to, so nothing is read until it has been. */
  needsFeed?: true;
  ranges: RangePlan[];
  /** Which collection each name meant when the run began. */
  uuids: Record<string, string>;
  /** By namespace, the watermark at which the next incremental run begins, once this one has ended. */
  marks: Record<string, StoredValue>;
  /** Documents whose incremental field is missing or of another type, which an incremental run cannot follow. */
  unmarked: Record<string, number>;
  /** Documents that earlier runs read. */
  readBefore: Record<string, number>;
}

/** A job's plan with its newest run. */
export interface PlannedJob {
  plan: Plan;
  run: Run;
}

/** Once a partition is loaded up to its offset, the rows that nothing has written since `version` are gone. */
export interface Sweep {
  topic: string;
  version: Version;
  offsets: number[];
  cause: "catchUp" | "drop";
  /** The catch-up's number. */
  run?: number;
}

/** Unique, and sorts by age. */
export function newPlanId(): string {
  return Date.now().toString(16).padStart(12, "0") + randomBytes(6).toString("hex");
}

/** Of a replication slot. A job of one name may run into several targets, so the `id` of its plan or load is part of it. */
export function slotName(job: string, id: string): string {
  return `mongo2yb_${job.toLowerCase().replace(/\W/g, "_").slice(0, 40)}_${id.slice(-12)}`;
}

export function groupOfExtractors(job: string): string {
  return `${job}.extract`;
}

export function groupOfLoaders(job: string, loadId: string): string {
  return `${job}.load-${loadId}`;
}

export function isGroupOfJob(job: string, group: string): boolean {
  const loaders = groupOfLoaders(job, "");
  return (
    group === groupOfExtractors(job) || (group.startsWith(loaders) && /^[0-9a-f]+$/.test(group.slice(loaders.length)))
  );
}

export function sourceCollectionOf({ name, reason, ...rest }: Uncopyable): SourceCollection {
  return { name, kind: "collection", indexes: [], hasUncopied: true, whyUncopyable: reason, ...rest };
}

export function sqlToSql(): Refusal {
  return new Refusal(
    "The source and the target are both SQL, which mongo2yb does not copy between.",
    "Give --to a MongoDB address, or use pg_dump or yb-voyager.",
  );
}

/** For the user to run where we cannot. */
export function dropStatements(slot: string): string {
  return `SELECT pg_drop_replication_slot('${slot}'); DROP PUBLICATION ${slot};`;
}
