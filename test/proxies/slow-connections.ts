import { setTimeout } from "node:timers/promises";
import { onGone, type RunningProxy, startProxy } from "./link.ts";

/** The answer to a COPY: CommandComplete, with the number of rows. */
const COPIED = /^C\0\0\0.COPY (\d+)\0/s;

export interface SlowConnections extends RunningProxy {
  /** The most COPY statements that were under way at once. */
  mostAtOnce: number;
}

/**
 * A PostgreSQL that takes only so many rows a second on each connection, and on only so many at once, as a distributed
 * database does. It holds back the answer to each COPY. It parses no more than that, to leave the cores to the others.
 */
export async function startSlowConnections(
  upstreamUrl: string,
  rowsPerSecond: number,
  connections: number,
): Promise<SlowConnections> {
  const seen = { mostAtOnce: 0 };
  /** When each of the server's workers is free again. */
  const freeAt = Array<number>(connections).fill(0);
  let atOnce = 0;
  const proxy = await startProxy(upstreamUrl, (link) => {
    let beganAt: number | undefined;
    let answered: Promise<unknown> = Promise.resolve();
    const hold = async (rows: number, since: number): Promise<void> => {
      const worker = freeAt.indexOf(Math.min(...freeAt));
      const doneAt = Math.max(freeAt[worker] as number, since) + (rows * 1000) / rowsPerSecond;
      freeAt[worker] = doneAt;
      await setTimeout(doneAt - performance.now());
      atOnce--;
    };
    link.client.pipe(link.server);
    link.server.on("data", (chunk: Buffer) => {
      const start = chunk.toString("latin1", 0, 32);
      const [rows, since] = [COPIED.exec(start)?.[1], beganAt];
      if (start.startsWith("G\0\0\0") && since === undefined) {
        beganAt = performance.now();
        seen.mostAtOnce = Math.max(seen.mostAtOnce, ++atOnce);
      } else if (since !== undefined) {
        beganAt = undefined;
        answered = answered.then(() => hold(Number(rows ?? 0), since));
      }
      answered = answered.then(() => link.send(link.client, chunk));
    });
    onGone(link.server, () => answered.then(() => link.finish(link.client)));
    link.client.on("close", () => link.cut());
  });
  return Object.assign(seen, proxy);
}
