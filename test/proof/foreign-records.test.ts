import kafkajs, { type Message } from "kafkajs";
import { describe, expect, it } from "vitest";
import { kafkaClient, newWorld, set, type World, waitFor } from "../harness/index.ts";

const JUNK = Buffer.from([0, 255, 254, 1, 0, 128]);
const COPIED = { m2y: "sffffffff00000000" };
const NOT_OURS = "the record was not written by mongo2yb: it lacks a valid m2y header";

/** Snappy's simplest form, one literal: a length, a tag, and the bytes. Good for 61 to 127 of them. */
kafkajs.CompressionCodecs[kafkajs.CompressionTypes.Snappy] = () => ({
  compress: async ({ buffer }: { buffer: Buffer }) =>
    Buffer.concat([Buffer.from([buffer.length, 60 << 2, buffer.length - 1]), buffer]),
});

async function extracted(): Promise<{ world: World; topic: string }> {
  const world = await newWorld("kafka");
  await world.fill("items", 20, (n) => ({ _id: n, n }));
  const { json } = await world.succeed("extract", set({ "kafka.partitions": 1 }));
  return { world, topic: json.collections[0].topic };
}

async function send(world: World, record: kafkajs.ProducerRecord): Promise<void> {
  const producer = kafkaClient(world.servers.brokers).producer();
  await producer.connect();
  await producer.send(record).finally(() => producer.disconnect());
}

/** Loads, checks that the twenty documents are unharmed, and returns the letters in the topic's order. */
async function lettersOfLoad(world: World): Promise<{ offset: number; reason: string; value: Buffer }[]> {
  const { code, json } = await world.run("load");
  expect({ code, problems: json.problems, error: json.error }).toEqual({ code: 3, problems: [] });
  expect(await world.count("items")).toBe(20);
  expect(await world.count("items WHERE doc = jsonb_build_object('_id', id::int, 'n', id::int)")).toBe(20);
  return world.sql("SELECT record_offset::int AS offset, reason, value FROM mongo2yb.dead_letters ORDER BY 1");
}

describe("a record that is not ours becomes a dead letter, and harms no document:", () => {
  it("without a key, a value or our header, or with binary junk", async () => {
    const { world, topic } = await extracted();
    const messages: Message[] = [
      { value: "no key" },
      { key: JUNK, value: JUNK },
      { key: "3", value: '{"_id":3,"n":"overwritten"}' },
      { key: "4", value: null },
      { key: "5", value: "{}", headers: { m2y: JUNK } },
    ];
    await send(world, { topic, messages });
    expect(await lettersOfLoad(world)).toEqual(
      messages.map(({ value }, index) => ({ offset: 20 + index, reason: NOT_OURS, value: Buffer.from(value ?? "") })),
    );
    expect((await world.run("dead-letters retry")).json).toMatchObject({ retried: 0, deadLetters: 5 });
  });

  it("with our headers copied onto a broken key, value or part", async () => {
    const { world, topic } = await extracted();
    const messages: Message[] = [
      { value: "{}", headers: COPIED },
      { key: "100", value: '{"_id":100,"n":', headers: COPIED },
      { key: "101", value: JUNK, headers: COPIED },
      { key: "102", value: null, headers: COPIED },
      { key: JUNK, value: "{}", headers: COPIED },
      { key: "103", value: "[1]", headers: COPIED },
      { key: "104", value: "1}", headers: { ...COPIED, "m2y-part": "orphan/2/3/0" } },
      { key: "105", value: "1}", headers: { ...COPIED, "m2y-part": "orphan/2/3/-1" } },
      { key: "106", value: "1}", headers: { ...COPIED, "m2y-part": "nonsense" } },
    ];
    await send(world, { topic, messages });
    const { code, json } = await world.run("load");
    expect({ code, ...json.collections?.[0] }).toMatchObject({ code: 3, written: 20, deadLetters: messages.length });
    const letters = await world.sql("SELECT value FROM mongo2yb.dead_letters ORDER BY record_offset");
    expect(letters).toEqual(messages.map(({ value }) => ({ value: Buffer.from(value ?? "") })));
    expect((await world.run("dead-letters retry")).json).toMatchObject({ loaded: 0, deadLetters: messages.length });
    expect((await world.run("verify")).json.collections[0]).toMatchObject({ missing: 0, extra: 0, different: 0 });
  });

  it("in a transaction, or compressed with snappy", async () => {
    const { world, topic } = await extracted();
    await send(world, { topic, compression: kafkajs.CompressionTypes.Snappy, messages: [{ value: "s".repeat(80) }] });
    const producer = kafkaClient(world.servers.brokers).producer({ transactionalId: world.name, idempotent: true });
    await waitFor("the transaction coordinator", () => producer.connect().then(() => true));
    const transaction = await waitFor("a transaction", () => producer.transaction());
    await transaction.send({ topic, messages: [{ value: "committed" }] });
    await transaction.commit();
    await producer.disconnect();
    expect((await lettersOfLoad(world)).map(({ offset, reason }) => [offset, reason])).toEqual([
      [20, NOT_OURS],
      [21, NOT_OURS],
    ]);
  });
});
