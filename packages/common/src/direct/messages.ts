import type { MessagePort } from "node:worker_threads";
import type { TopicPartition } from "../records/transport.ts";

/** A batch on its way to a loader thread. Its memory is shared or moved, not copied. */
export interface Sent extends TopicPartition {
  id: number;
  memory: ArrayBufferLike;
  length: number;
  count: number;
}

/** The batch is in the target, and its memory comes back. */
export interface Acknowledged {
  id: number;
  memory: ArrayBufferLike;
}

export function post(port: MessagePort, message: Sent | Acknowledged): void {
  port.postMessage(message, message.memory instanceof ArrayBuffer ? [message.memory] : []);
}
