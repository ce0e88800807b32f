import type { Socket } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { type Link, onGone, type RunningProxy, startProxy } from "./link.ts";

export interface NetworkConditions {
  /** Added to each round trip. */
  delayMs: number;
  /** For each direction, shared by all connections. */
  bytesPerSecond: number;
}

export interface TcpProxy extends RunningProxy {
  /** May be changed at any time. */
  conditions: NetworkConditions;
  /** What it has dealt out, in both directions: time on the wire, and delay. */
  imposed: Imposed;
}

interface Imposed {
  transferMs: number;
  delayMs: number;
}

/** One direction of the network. */
interface Wire {
  /** Books the wire for a chunk, and returns when it arrives. */
  arrivalOf(bytes: number): number;
  /** How many bytes of one connection may be under way before its sender is paused. */
  window(): number;
}

const MAX_WINDOW = 4 * 1024 * 1024;

function createWire(conditions: NetworkConditions, latency: () => number, imposed: Imposed): Wire {
  let freeAt = 0;
  return {
    arrivalOf(bytes) {
      const transferMs = (bytes / conditions.bytesPerSecond) * 1000;
      imposed.transferMs += transferMs;
      imposed.delayMs += latency();
      freeAt = Math.max(freeAt, performance.now()) + transferMs;
      return freeAt + latency();
    },
    // Enough to keep the wire busy, but not so much that a slow wire hides seconds of data.
    window: () => Math.min(MAX_WINDOW, (conditions.bytesPerSecond * (latency() + 50)) / 1000),
  };
}

function carry(link: Link, from: Socket, to: Socket, wire: Wire): void {
  let underWay = 0;
  let delivered = Promise.resolve();
  from.on("data", (chunk: Buffer) => {
    const arrival = wire.arrivalOf(chunk.length);
    underWay += chunk.length;
    if (underWay > wire.window()) from.pause();
    delivered = delivered.then(async () => {
      const wait = Math.round(arrival - performance.now());
      if (wait > 0) await delay(wait);
      await link.send(to, chunk);
      underWay -= chunk.length;
      if (underWay <= wire.window()) from.resume();
    });
  });
  onGone(from, () => delivered.then(() => link.finish(to)));
}

/** A slow or distant network before any TCP server. `upstream` is `host:port` or a URL. */
export async function startTcpProxy(upstream: string, options: Partial<NetworkConditions> = {}): Promise<TcpProxy> {
  const conditions = { delayMs: options.delayMs ?? 0, bytesPerSecond: options.bytesPerSecond ?? Infinity };
  const imposed = { transferMs: 0, delayMs: 0 };
  // The whole delay is on the way out: timers count whole milliseconds, so one is more exact than two.
  const outward = createWire(conditions, () => conditions.delayMs, imposed);
  const homeward = createWire(conditions, () => 0, imposed);
  const proxy = await startProxy(upstream, (link) => {
    carry(link, link.client, link.server, outward);
    carry(link, link.server, link.client, homeward);
  });
  return { ...proxy, conditions, imposed };
}
