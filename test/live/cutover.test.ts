import { setTimeout } from "node:timers/promises";
import { expect, test } from "vitest";
import { describeEach, newWorld, SLOW, set, TRANSPORTS, type World } from "../harness/index.ts";
import { assertMirrored, collectionOf, FOLLOW, ONE_WORKER, stopCleanly, untilMirrored } from "./mirror.ts";

const WRITE_EVERY_MS = 20;

/** Keeps updating, inserting and deleting the documents from id 10 on while the work runs. */
async function whileWriting<T>(world: World, work: () => Promise<T>): Promise<T> {
  const items = collectionOf(world, "items");
  let done = false;
  const write = async (): Promise<void> => {
    for (let n = 0; !done; n++) {
      await items.bulkWrite([
        { updateOne: { filter: { _id: 10 + (n % 40) }, update: { $set: { n } } } },
        { updateOne: { filter: { _id: 1000 + n }, update: { $set: { n } }, upsert: true } },
        { deleteOne: { filter: { _id: 1000 + n - 5 } } },
      ]);
      await setTimeout(WRITE_EVERY_MS);
    }
  };
  const writing = write();
  return work().finally(() => {
    done = true;
    return writing;
  });
}

const secondaryIndexes = (world: World): Promise<number> =>
  world.count("pg_index WHERE indrelid = 'items'::regclass AND NOT indisprimary");

describeEach(TRANSPORTS)("a live job, %s", (transport) => {
  test("verify tells damage from lag, and cutover is safe only once writes have stopped and all is equal", async () => {
    const world = await newWorld(transport);
    await world.fill("items", 50, (_id) => ({ _id, n: 0 }));
    await collectionOf(world, "items").createIndex({ n: 1 });
    const follower = world.start("migrate", [...FOLLOW, ...set({ "kafka.partitions": 2 })]);
    await untilMirrored(world, follower, "items");
    await world.sql(`DELETE FROM items WHERE id = '1'; UPDATE items SET doc = '{}' WHERE id = '2';
      INSERT INTO items VALUES ('999', '{}')`);

    await whileWriting(world, async () => {
      const { json } = await world.succeed("verify", ["--repair"]);
      expect(json.collections).toMatchObject([{ missing: 1, different: 1, extra: 1, repaired: 3 }]);
      const early = await world.run("cutover");
      expect(early).toMatchObject({ code: 3, json: { safe: false, writesArriving: true } });
      expect(early.json.verdict).toContain(`writes are still arriving in ${world.name}.items`);
    });
    expect(await secondaryIndexes(world)).toBe(0);

    const documents = await collectionOf(world, "items").countDocuments();
    const { code, stdout } = await world.spawn(["cutover", ...world.args]).ended;
    expect(stdout.trim().split("\n").at(-1)).toBe(`Safe to switch: all ${documents} documents equal their rows.`);
    expect(code).toBe(0);
    expect(await secondaryIndexes(world)).toBe(1);
    await assertMirrored(world, "items");
    await stopCleanly(follower);
  });
});

test("with nothing running, cutover names who is missing, and judges a target that is up to date", SLOW, async () => {
  const world = await newWorld("kafka");
  await world.fill("items", 3, (_id) => ({ _id }));
  const follower = world.start("migrate", FOLLOW);
  await untilMirrored(world, follower, "items");
  await stopCleanly(follower);
  await collectionOf(world, "items").insertOne({ _id: 3 });
  const expectMissing = async (role: string): Promise<void> => {
    const { code, log } = await world.run("cutover");
    expect(log).toContain(`NOT safe to switch: the target is behind, and no ${role} of the job`);
    expect(code).toBe(1);
  };
  await expectMissing("extractor");
  const extractor = world.start("extract", FOLLOW);
  await extractor.logs("following");
  await expectMissing("loader");
  await stopCleanly(extractor);

  await world.succeed("load", ONE_WORKER);
  await world.sql("DELETE FROM items WHERE id = '0'");
  const { code, json } = await world.run("cutover");
  expect(json.verdict).toMatch(/^NOT safe to switch: 1 differences? and 0 dead letters.*verify --repair/);
  expect(code).toBe(3);
});
