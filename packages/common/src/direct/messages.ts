import type { TopicPartition } from "../records/transport.ts";

/** A batch on its way to a loader thread. Its memory is moved, not copied. */
export interface Sent extends TopicPartition {
  id: number;
  memory: ArrayBuffer;
  length: number;
  count: number;
}

/** The batch is in the target, and its memory comes back. */
export interface Acknowledged {
  id: number;
  memory: ArrayBuffer;
}
