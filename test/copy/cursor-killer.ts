import { onTestFinished } from "vitest";
import type { World } from "../harness/index.ts";
import { onGone, startProxy } from "../proxies/link.ts";

const GET_MORE = "\x12getMore\0";

/**
 * Puts a proxy before the world's MongoDB that loses every cursor of the snapshot after its first reply, by spoiling
 * the id in each `getMore`. Unlike a failpoint, that disturbs no other test on the same server.
 */
export async function loseEveryCursor(world: World): Promise<{ lost: number }> {
  const seen = { lost: 0 };
  let isReading = false;
  const proxy = await startProxy(world.from, (link) => {
    link.client.on("data", (chunk: Buffer) => {
      // The samples that planning takes come before this, and are left alone.
      isReading ||= chunk.includes("afterClusterTime");
      const at = isReading ? chunk.indexOf(GET_MORE) : -1;
      if (at >= 0) {
        chunk.writeBigInt64LE(1n, at + GET_MORE.length);
        seen.lost++;
      }
      link.server.write(chunk);
    });
    link.server.pipe(link.client);
    onGone(link.client, () => link.cut());
  });
  onTestFinished(() => proxy.close());
  world.from = proxy.url;
  return seen;
}
