import { describe, expect, it, onTestFinished } from "vitest";
import { newWorld, set, type World, waitFor } from "../harness/index.ts";
import { createHold, startFaultProxy, startYugabyteProxy, type YugabyteProxy } from "../proxies/index.ts";

const SMALL_BATCHES = set({ "yugabyte.copyFlushEvery": 50, "mongo.batchSize": 50, "kafka.partitions": 4 });

/** Three nodes in the zones a, b and c, of which the command is told the first. */
async function cluster(world: World): Promise<[YugabyteProxy, YugabyteProxy, YugabyteProxy]> {
  await world.fill("items", 1000, (n) => ({ _id: n }));
  const start = (): Promise<YugabyteProxy> => startYugabyteProxy(world.to);
  const nodes = await Promise.all([start(), start(), start()]);
  const servers = nodes.map(({ port }, index) => ({ host: "127.0.0.1", port, zone: "abc"[index] }));
  for (const node of nodes) {
    node.cluster.servers = servers;
    onTestFinished(node.close);
  }
  world.to = nodes[0].url;
  return nodes;
}

function copiedThrough({ statements }: YugabyteProxy): boolean {
  return statements.some((statement) => statement.startsWith("COPY"));
}

describe("the target's hosts", () => {
  it("are found with yb_servers(), and share the load", async () => {
    const world = await newWorld("direct");
    // While batches are held, one connection cannot take them all in turn.
    const hold = createHold();
    const proxy = await startFaultProxy(world.to, ({ kind }) => (kind === "CopyDone" ? hold.wait() : "pass"));
    onTestFinished(proxy.close);
    world.to = proxy.url;
    const nodes = await cluster(world);
    const running = world.start("migrate", SMALL_BATCHES);
    await waitFor("a COPY through each node", () => nodes.every(copiedThrough));
    hold.release("pass");
    expect((await running.ended).code).toBe(0);
    expect(await world.count("items")).toBe(1000);
  });

  it("are chosen by yugabyte.topologyKeys, down to the next priority when the best is dead", async () => {
    const world = await newWorld("direct");
    const nodes = await cluster(world);
    const keys = set({ "yugabyte.topologyKeys": "cloud1.datacenter1.b:1,cloud1.datacenter1.c:2" });
    await world.succeed("migrate", [...SMALL_BATCHES, ...keys]);
    expect(nodes.map(copiedThrough)).toEqual([false, true, false]);
    await nodes[1].close();
    await world.succeed("migrate", ["--restart", "--yes", ...SMALL_BATCHES, ...keys]);
    expect(nodes.map(copiedThrough)).toEqual([false, true, true]);
    expect(await world.count("items")).toBe(1000);
  });

  it("are waited for by a thread that first connects during an outage", async () => {
    const world = await newWorld("direct");
    await world.fill("items", 10, (n) => ({ _id: n }));
    // The loader's thread connects once the tables are there; each of its tries is turned away for a while.
    let turnAway: number | undefined;
    const proxy = await startFaultProxy(world.to, ({ sql }) => {
      if (sql?.includes("INSERT INTO") && sql.includes("checkpoints")) turnAway ??= 7;
      if (!turnAway || !sql?.startsWith("SET statement_timeout")) return "pass";
      turnAway--;
      return "cut";
    });
    onTestFinished(proxy.close);
    await world.succeed("migrate", ["--to", proxy.url]);
    expect(turnAway).toBe(0);
    expect(await world.count("items")).toBe(10);
  });

  it("are given up after migration.retrySeconds, with advice", async () => {
    const world = await newWorld("direct");
    await world.fill("items", 10, (n) => ({ _id: n }));
    const hold = createHold();
    const proxy = await startFaultProxy(world.to, ({ kind }) => (kind === "CopyDone" ? hold.wait() : "pass"));
    const running = world.start("migrate", ["--to", proxy.url, ...set({ "migration.retrySeconds": 1 })]);
    await hold.reached;
    await proxy.close();
    await waitFor("the command to give up", () => !running.isRunning, 20_000);
    const { code, json } = await running.ended;
    expect(code).toBe(1);
    expect(json.error.message).toMatch(/^Cannot reach the target at .*\(tried for \d+ s\)\nCheck --to/);
  });
});
