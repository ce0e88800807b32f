import type { TopicPartition } from "@mongo2yb/common/records";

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
  /** A foreign key refused it, so it may load once its parent has. */
  isOrphan: boolean;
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
