import type { JobLogStore, TopicPartition } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Checkpoint } from "./checkpoint.ts";
import type { DeadLetter, DeadLetterCounts, DeadLetterGroup, DueForRetry, PassingViolation } from "./dead-letter.ts";
import type { Inspection } from "./inspection.ts";
import type { LeaseStore } from "./lease.ts";
import type { Cutover, Epoch, Load, LoadedCollection } from "./load.ts";
import type { Preparation } from "./preparation.ts";

/**
 * The bookkeeping, which each target keeps beside the documents so that both change in one transaction. A target may
 * keep more with a load or a collection than the core knows of, and is always handed back the objects that it gave.
 */
export interface StateStore<L extends Load = Load, C extends LoadedCollection = LoadedCollection> {
  readonly leases: LeaseStore;
  /** Makes the bookkeeping if the target has none. Until then, every list here is empty. */
  create(): Promise<void>;

  /** Without a job, those of every job. */
  listLoads(job?: string): Promise<L[]>;
  /** Throws if the epoch has ended, as the next three do. */
  readLoad(epoch: Epoch): Promise<L>;
  readCollections(epoch: Epoch): Promise<C[]>;
  /** Also marks the checkpoints, in the same transaction. */
  saveCutover(load: L, cutover: Cutover, context: RunContext): Promise<void>;

  readCheckpoint(epoch: Epoch, at: TopicPartition): Promise<Checkpoint>;
  readCheckpoints(epoch: Epoch): Promise<Checkpoint[]>;
  /** Adds to the `written` of one topic, unless any of its checkpoints is no longer as in `seen`. */
  correctWritten(epoch: Epoch, seen: Checkpoint[], difference: number, context: RunContext): Promise<void>;

  countDeadLetters(epoch: Epoch): Promise<DeadLetterCounts>;
  /** By collection and reason, the largest group first. */
  groupDeadLetters(epoch: Epoch): Promise<DeadLetterGroup[]>;
  /** In pages of bounded size, each of one topic: all of them, those of one violation, or those that are due. */
  readDeadLetters(epoch: Epoch, which?: DueForRetry | PassingViolation): AsyncGenerator<DeadLetter[]>;
  /** The headers of those of these keys that are dead letters. */
  findDeadLetters(epoch: Epoch, topic: string, keys: string[]): Promise<Map<string, string | null>>;

  readInspection(epoch: Epoch): Promise<Inspection | undefined>;
  saveInspection(epoch: Epoch, inspection: Inspection): Promise<void>;

  /** By topic: of this one, or of all. */
  readPreparations(epoch: Epoch, topic?: string): Promise<Map<string, Preparation>>;
  /** Does nothing for a user who may only read. */
  savePreparation(epoch: Epoch, topic: string, preparation: Preparation): Promise<void>;

  /** For a job that runs without Kafka. */
  jobLog(job: string): JobLogStore;
}
