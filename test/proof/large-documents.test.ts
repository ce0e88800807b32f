import { createHash, randomBytes } from "node:crypto";
import { BSON, type Document } from "mongodb";
import { describe, expect, it } from "vitest";
import { kafkaClient, newWorld, recordsIn, set, TRANSPORTS, testEach, type World, waitFor } from "../harness/index.ts";

const LARGEST_BSON = 16 * 1024 * 1024;
const ONE_PARTITION = set({ "kafka.partitions": 1 });

function md5(text: string): string {
  return createHash("md5").update(text).digest("hex");
}

function textSums(world: World): Promise<unknown[]> {
  return world.sql("SELECT id, md5(doc->>'text') AS sum FROM things WHERE doc ? 'text' ORDER BY id");
}

describe("any legal document", () => {
  testEach(TRANSPORTS)("arrives: 16 MB, 100 deep, or 300,000 control characters (%s)", async (transport) => {
    const world = await newWorld(transport);
    const room = LARGEST_BSON - BSON.calculateObjectSize({ _id: 0, text: "" });
    const huge = randomBytes(room).toString("base64").slice(0, room);
    // Each is six bytes in JSON, so this small document is too large for the broker.
    const controls = "\u0001\u001f\u000b".repeat(100_000);
    const deep = Array.from({ length: 99 }).reduce<Document>((inner) => ({ a: inner }), { end: true });
    const things = world.db.collection<{ _id: number }>("things");
    for (const [_id, rest] of [{ text: huge }, { text: controls }, deep].entries())
      await things.insertOne({ _id, ...rest });
    await world.succeed("migrate");
    expect(await textSums(world)).toEqual([
      { id: "0", sum: md5(huge) },
      { id: "1", sum: md5(controls) },
    ]);
    expect(await world.sql("SELECT doc FROM things WHERE id = '2'")).toEqual([{ doc: { _id: 2, ...deep } }]);
    expect((await world.succeed("verify")).json.collections[0].compared).toBe(3);
  });
});

describe("a document in parts", () => {
  it("arrives whole after its extractor was killed between parts, past the abandoned attempt", async () => {
    const world = await newWorld("kafka");
    const topic = `${world.name}.${world.name}.things`;
    const text = randomBytes(3_000_000).toString("base64");
    await world.fill("things", 1, (n) => ({ _id: n, text }));
    const small = [...ONE_PARTITION, ...set({ "kafka.maxMessageBytes": 100_000 })];
    const killed = await world.run("extract", small, { strike: { step: "partPublished", nth: 3 } });
    expect(killed.signal).toBe("SIGKILL");
    expect(await recordsIn(world.servers.brokers, topic)).toBe(3);

    const load = world.start("load");
    await world.succeed("extract", small);
    expect(await load.ended).toMatchObject({
      code: 0,
      json: { collections: [{ read: 1, written: 1, deadLetters: 0 }] },
    });
    expect(await textSums(world)).toEqual([{ id: "0", sum: md5(text) }]);
  });

  it("does not hold the checkpoint back when its attempt was given up at the very end of the topic", async () => {
    const world = await newWorld("kafka");
    await world.fill("things", 5, (n) => ({ _id: n }));
    const { topic } = (await world.succeed("extract", ONE_PARTITION)).json.collections[0];
    const producer = kafkaClient(world.servers.brokers).producer();
    await producer.connect();
    const headers = { m2y: "sffffffff00000000", "m2y-part": "given-up/0/3/-1" };
    await producer.send({ topic, messages: [{ key: "1", value: '{"_id":', headers }] });
    await producer.disconnect();
    const load = world.start("load");
    await waitFor("the checkpoint", () => world.count("mongo2yb.checkpoints WHERE next_offset = 6"));
    expect(await load.ended).toMatchObject({ code: 0, json: { collections: [{ written: 5, deadLetters: 0 }] } });
  });
});
