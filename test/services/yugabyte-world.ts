import { onTestFinished } from "vitest";
import type { World } from "../harness/index.ts";
import { startYugabyteProxy, type YugabyteProxy } from "../proxies/index.ts";

export interface Imitation extends YugabyteProxy {
  /** The statements so far that match, each on one line. */
  sent(pattern: RegExp): string[];
}

/** From now on the world's commands reach their target through the imitation YugabyteDB. */
export async function behindProxy(world: World, cluster: Partial<YugabyteProxy["cluster"]> = {}): Promise<Imitation> {
  const proxy = await startYugabyteProxy(world.to, cluster);
  onTestFinished(() => proxy.close());
  world.to = proxy.url;
  const sent = (pattern: RegExp): string[] =>
    proxy.statements.map((sql) => sql.replace(/\s+/g, " ")).filter((sql) => pattern.test(sql));
  return { ...proxy, sent };
}
