import type { TopicPartition, Version } from "@mongo2yb/common/records";
import { addTallies, type Tally } from "./tally.ts";

/** How far one partition is loaded. It is also the fence: every write to the partition updates it first. */
export interface Checkpoint extends TopicPartition {
  nextOffset: number;
  /** Of the Kafka record that was loaded last. */
  lastRecord: RecordChecksum | undefined;
  /** Documents that the target has from this partition. */
  written: number;
  /** Records older than this are stale. It begins at the job's first version, and each sweep raises it. */
  minVersion: Version;
  /** Whether the partition ever had shadows, or dead letters. Until then no batch has to look for them. */
  hasShadows: boolean;
  hasDeadLetters: boolean;
  tally: Tally;
  /** The newest catch-up that has swept the partition. */
  sweptRun: number;
  /** Kept here too, so that a running loader learns of a cutover with its next batch. */
  cutOver: boolean;
}

/** Tells a record from another that takes its offset after the broker has lost the end of its log. */
export interface RecordChecksum {
  offset: number;
  leaderEpoch: number;
  checksum: number;
}

/** The offsets that a batch covers. */
export interface OffsetRange {
  from: number;
  /** Exclusive. */
  to: number;
  lastRecord?: RecordChecksum | undefined;
}

/** The tallies of a topic's partitions, added up. */
export function tallyOf(checkpoints: Checkpoint[], topic: string): Tally {
  return addTallies(checkpoints.filter((checkpoint) => checkpoint.topic === topic).map(({ tally }) => tally));
}

/** Another loader has moved the checkpoint, or our own last commit did and its answer was lost. */
export class Fenced extends Error {}
