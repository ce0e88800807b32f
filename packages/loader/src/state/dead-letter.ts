import type { TopicPartition } from "@mongo2yb/common/records";

/**
 * A refusal that may pass once other records are loaded: a foreign key's parent may still come, and a unique value may
 * be moving over from a document whose change is in another partition.
 */
export type PassingViolation = "foreignKey" | "duplicateKey";

export type DeadLetterCounts = Record<"all" | PassingViolation, number>;

/** A record that was set aside, since the target cannot hold it. */
export interface DeadLetter extends TopicPartition {
  /** The document's stored key, or the position of a record that is not ours. */
  key: string;
  namespace: string;
  recordKey: Buffer;
  value: Buffer;
  /** The record's header; null if it is not ours. */
  header: string | null;
  reason: string;
  violation: PassingViolation | null;
  /** Null for a document that a repair read. */
  offset: number | null;
  retries: number;
}

export interface DeadLetterGroup {
  topic: string;
  namespace: string;
  reason: string;
  count: number;
  /** How many of them stand for a document, as opposed to a record that is not ours. */
  documents: number;
  exampleKeys: Buffer[];
}

export interface DueForRetry {
  afterSeconds: number;
  maxRetries: number;
}
