import type { MessagePort } from "node:worker_threads";
import type { RunContext } from "../runtime/index.ts";
import type { RecordBatch } from "./batch-reader.ts";
import type { BatchWriter } from "./batch-writer.ts";

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export interface Position extends TopicPartition {
  readonly offset: number;
}

export interface TopicShape {
  readonly topic: string;
  readonly partitions: number;
}

/** An offset for each partition, by topic. */
export type Offsets = Record<string, number[]>;

export function partitionsOf(topics: readonly TopicShape[]): TopicPartition[] {
  return topics.flatMap(({ topic, partitions }) =>
    Array.from({ length: partitions }, (_, partition) => ({ topic, partition })),
  );
}

export function partitionName({ topic, partition }: TopicPartition): string {
  return `${topic}[${partition}]`;
}

/** Where the extractor writes. */
export interface RecordSink {
  /** How much may be published and not yet acknowledged. */
  readonly windowBytes: number;
  /** Memory for batches that the sink takes more cheaply than any other, while it has some. Keep it for reuse. */
  lendMemory?(bytes: number): Buffer | undefined;
  /** A document that does not fit in a batch of this size must travel in parts. */
  maxBatchBytes(topic: string): Promise<number>;
  /** Resolves once the batch is safely stored, with its first offset and its memory, free to be used again. */
  publish(to: TopicPartition, batch: BatchWriter, context: RunContext): Promise<{ offset: number; memory: Buffer }>;
}

/** What a fetch from `offset` found. The first batch may begin before it. */
export interface Fetched extends Position {
  readonly batches: RecordBatch[];
}

/** Where the loader reads. */
export interface RecordSource {
  /** Returns as soon as there is anything, or after about `waitMs`. It may answer positions of an earlier call. */
  fetch(positions: readonly Position[], waitMs: number, context: RunContext): Promise<Fetched[]>;
  /** Some batches from a position that was passed before; none if it is gone. */
  refetch(from: Position, context: RunContext): Promise<RecordBatch[]>;
  /** The loader goes on from this checkpoint, which another process may have written. */
  resume(checkpoint: Position): void;
  /** This loader has put everything before this position in the target. */
  commit(position: Position): void;
}

/** A worker's place in its group: it takes every `count`-th piece of work, starting at `index`. */
export interface Share {
  readonly index: number;
  readonly count: number;
}

export function shareOf<T>(items: readonly T[], share: Share): T[] {
  return items.filter((_, position) => position % share.count === share.index);
}

export interface GroupSpec {
  readonly id: string;
  /** Members with another purpose are refused, since they would each do part of different work. */
  readonly purpose: string;
  /** What the group consumes, for the tools that show lag. */
  topics(): TopicShape[];
}

export interface WorkGroup {
  readonly source: RecordSource;
  /** Calls `work` with this member's share, stops it when the group changes, and calls it again, until told to stop. */
  run(context: RunContext, work: (share: Share, context: RunContext) => Promise<void>): Promise<void>;
}

export type LogName = "plan" | "progress";

/** Two append-only lists of text, which hold a job's log. */
export interface LogStore {
  append(name: LogName, entry: string): Promise<void>;
  /** The entries from position `from` on, or all that remain. Waits up to about `waitMs` for a first one. */
  read(name: LogName, from: number, waitMs: number, context: RunContext): Promise<{ entries: string[]; next: number }>;
  /** Deletes the entries before a position that `read` returned. */
  trim(name: LogName, before: number): Promise<void>;
}

export interface JobLogStore extends LogStore {
  /** The names of all jobs whose logs are kept in the same place. */
  listJobs(): Promise<string[]>;
  remove(): Promise<void>;
}

export type WorkerRole = "extractor" | "loader";

/** A worker's fixed place in this process, and its ports to the workers of the other role. */
export interface WorkerSlot {
  role: WorkerRole;
  share: Share;
  ports: MessagePort[];
}

/** How one job's records and log travel: through Kafka, or within this process. */
export interface Transport {
  readonly kind: "kafka" | "direct";
  readonly logStore: LogStore;
  readonly sink: RecordSink;
  group(spec: GroupSpec): WorkGroup;
  /** A slot for each of this process's `count` workers of each role. None where a broker hands out the shares. */
  workerSlots(count: number): Record<WorkerRole, WorkerSlot[]>;
  /** Call it on the worker's own thread, before it joins its group. */
  takeSlot(slot: WorkerSlot, topics: () => TopicShape[]): void;
  /**
   * Where processes cannot share a job, runs `work` once no other is at it. With `onlyIfIdle` it refuses rather than
   * waits for one that is alive.
   */
  exclusively<T>(context: RunContext, work: (scope: RunContext) => Promise<T>, onlyIfIdle: boolean): Promise<T>;
  /** Refuses if `createTopics` would be refused. Changes nothing. */
  checkTopics(topics: readonly TopicShape[]): Promise<void>;
  /** Creates the job log and those of the topics that are missing, and returns where each partition ends. */
  createTopics(topics: readonly TopicShape[]): Promise<Offsets>;
  /** Fails if a topic is gone. */
  offsets(topics: readonly TopicShape[], edge: "first" | "end"): Promise<Offsets>;
  /** Some batches from a position; none if it is gone. */
  batchesAt(from: Position): Promise<RecordBatch[]>;
  /** For the tools that show lag. Does nothing while the group has members, who commit for themselves. */
  commitOffsets(groupId: string, positions: readonly Position[]): Promise<void>;
  /** The names of a group's present members. */
  members(groupId: string): Promise<string[]>;
  /** The names of all jobs whose logs are kept where this job's would be. */
  listJobs(): Promise<string[]>;
  /** Deletes the topics, the job log and the job's groups. Returns what it deleted. */
  remove(topics: readonly string[]): Promise<{ topics: string[]; groups: string[] }>;
  close(): Promise<void>;
}
