import { describe, expect, it, onTestFinished } from "vitest";
import { newWorld, set, type World, withAdmin } from "../harness/index.ts";
import { startTcpProxy } from "../proxies/index.ts";

async function extracted(): Promise<{ world: World; topic: string }> {
  const world = await newWorld("kafka");
  // The source goes through a proxy, so that it can be switched off for this job alone.
  const source = await startTcpProxy(world.from);
  onTestFinished(source.close);
  await world.fill("items", 300, (n) => ({ _id: n, unitPrice: n * 2 }));
  const { json } = await world.succeed("extract", ["--from", source.url, ...set({ "kafka.partitions": 2 })]);
  await source.close();
  world.from = source.url;
  return { world, topic: json.collections[0].topic };
}

function groupOffsets(world: World, topic: string): Promise<{ committed: string[]; ends: string[] }> {
  return withAdmin(world.servers.brokers, async (admin) => {
    const { groups } = await admin.listGroups();
    const groupId = groups.find((group) => group.groupId.startsWith(`${world.name}.load`))?.groupId ?? "";
    const inOrder = (all: { partition: number; offset: string }[]): string[] =>
      all.toSorted((a, b) => a.partition - b.partition).map(({ offset }) => offset);
    const [offsets] = await admin.fetchOffsets({ groupId, topics: [topic] });
    return { committed: inOrder(offsets?.partitions ?? []), ends: inOrder(await admin.fetchTopicOffsets(topic)) };
  });
}

describe("the topics, with MongoDB switched off,", () => {
  it("are replayed under a new mapping, but only when that is asked for and confirmed", async () => {
    const { world } = await extracted();
    const flat = set({ "mapping.mode": "FLAT" });
    await world.succeed("load");
    expect((await world.run("load", flat)).code).toBe(2);
    expect((await world.run("load", ["--replay", ...flat])).code).toBe(2);
    expect(await world.count("items WHERE doc ? 'unitPrice'")).toBe(300);
    await world.succeed("load", ["--replay", "--yes", ...flat]);
    expect(await world.sql("SELECT count(*), sum(unit_price) FROM items")).toEqual([{ count: "300", sum: "89700" }]);

    const forget = set({ "mapping.mode": "" });
    expect((await world.run("load", forget)).json.error.message).toContain("mapping.mode was FLAT and is now JSONB");
    await world.succeed("load", ["--replay", "--yes", ...forget]);
    expect(await world.count("items WHERE doc ? 'unitPrice'")).toBe(300);
  });

  it("load into a second table and a second database side by side", async () => {
    const { world } = await extracted();
    const other = await newWorld("direct");
    await Promise.all([
      world.succeed("load", set({ "table.target.table": "first" })),
      world.succeed("load", set({ "table.target.table": "second", "mapping.mode": "FLAT" })),
      world.succeed("load", ["--to", other.to]),
    ]);
    expect(await world.count("first JOIN second USING (id) WHERE (doc->>'unitPrice')::int = unit_price")).toBe(300);
    expect(await other.count("items")).toBe(300);
  });

  it("show no lag to Kafka's own tools once the load has ended, even if it ended by a kill", async () => {
    const { world, topic } = await extracted();
    await world.succeed("load");
    const { committed, ends } = await groupOffsets(world, topic);
    expect(committed).toEqual(ends);

    // What a kill between the last COMMIT and the offset commit leaves behind.
    await withAdmin(world.servers.brokers, async (admin) => {
      const { groups } = await admin.listGroups();
      await admin.deleteGroups(
        groups.map(({ groupId }) => groupId).filter((id) => id.startsWith(`${world.name}.load`)),
      );
    });
    expect((await world.succeed("load")).json.alreadyComplete).toBe(true);
    expect((await groupOffsets(world, topic)).committed).toEqual(ends);
  });
});

describe("records that retention has removed", () => {
  const trim = (world: World, topic: string): Promise<void> =>
    withAdmin(world.servers.brokers, async (admin) => {
      // The client looks a topic's leaders up only when it lists offsets.
      await admin.fetchTopicOffsets(topic);
      await admin.deleteTopicRecords({ topic, partitions: [{ partition: 1, offset: "100" }] });
    });

  it("refuse a replay before it empties anything, but not a load that has them already", async () => {
    const { world, topic } = await extracted();
    await world.succeed("load");
    await trim(world, topic);
    const { code, json } = await world.run("load", ["--replay", "--yes"]);
    expect(code).toBe(2);
    expect(json.error.message).toContain(`retention has removed offsets 0 to 99 of ${topic}[1]`);
    expect((await world.succeed("load")).json.collections[0].written).toBe(300);
  });

  it("stop a load that is under way, and are never skipped", async () => {
    const { world, topic } = await extracted();
    await world.sql("CREATE TABLE items (id text PRIMARY KEY, doc jsonb); INSERT INTO items VALUES ('x', '{}')");
    const load = world.start("load", set({ "yugabyte.truncateTargetTable": true }), {
      strike: { step: "tablesEmptied", signal: "SIGSTOP" },
    });
    await load.logs("struck at");
    await trim(world, topic);
    load.child.kill("SIGCONT");
    const { code, json } = await load.ended;
    expect(code).toBe(1);
    expect(json.error.message).toContain(`Kafka no longer has offset 0 of ${topic}[1]`);
    expect(await world.sql("SELECT next_offset FROM mongo2yb.checkpoints WHERE partition = 1")).toEqual([
      { next_offset: "0" },
    ]);
  });

  it("are told from a data topic that was made anew", async () => {
    const { world, topic } = await extracted();
    await withAdmin(world.servers.brokers, async (admin) => {
      await admin.deleteTopics({ topics: [topic] });
      await admin.createTopics({ topics: [{ topic, numPartitions: 2 }], waitForLeaders: false });
    });
    const { code, json } = await world.run("load");
    expect(code).toBe(2);
    expect(json.error.message).toContain("the topic was made anew");
  });
});
