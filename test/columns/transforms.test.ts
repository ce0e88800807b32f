import { Long } from "mongodb";
import { expect, it } from "vitest";
import { column, perCollection, resultsOf } from "../copy/results.ts";
import { FUNCTIONS } from "../data/transforms.ts";
import { newWorld, set, testEach, type World } from "../harness/index.ts";

const BIG = 9007199254740993n;

/** A collection for each mode: a query for the id, `big` and second item of each row, and a way to spoil row 3. */
const MODES = {
  jsonb: {
    rows: "SELECT concat_ws(' ', id, doc ->> 'big', doc #>> '{items,1,sku}') FROM jsonb",
    spoil: "UPDATE jsonb SET doc = doc - 'big' WHERE id = '3'",
    stray: "INSERT INTO jsonb VALUES ('77', '{}')",
  },
  flat: {
    rows: "SELECT concat_ws(' ', id, big, items #>> '{1,sku}') FROM flat",
    spoil: "UPDATE flat SET big = big - 1 WHERE id = '3'",
    stray: "INSERT INTO flat (id) VALUES ('77')",
  },
  relational: {
    rows: "SELECT concat_ws(' ', id, big, sku) FROM relational LEFT JOIN relational_items ON parent_id = id AND position = 1",
    spoil: "DELETE FROM relational_items WHERE parent_id = '3' AND position = 1",
    stray: "INSERT INTO relational (id) VALUES ('77')",
  },
};
const NAMES = Object.keys(MODES);
const SETTINGS = perCollection(Object.fromEntries(NAMES.map((name) => [name, { "mapping.mode": name }])));

const inEachMode = (result: object) => Object.fromEntries(NAMES.map((name) => [name, result]));

async function fillEachMode(world: World): Promise<void> {
  for (const name of NAMES)
    await world.fill(name, 5, (n) => ({ _id: n, big: Long.fromBigInt(BIG), items: [{ sku: "A" }, { sku: `B${n}` }] }));
}

async function expectRows(world: World, ids: number[], big: bigint): Promise<void> {
  for (const { rows } of Object.values(MODES))
    expect(await column(world, `${rows} ORDER BY 1`)).toEqual(ids.map((id) => `${id} ${big} B${id}`));
}

async function spoilAndRepair(world: World): Promise<void> {
  for (const [name, { spoil, stray }] of Object.entries(MODES))
    await world.sql(`${spoil}; ${stray}; DELETE FROM ${name} WHERE id = '4'`);
  const verified = await world.run("verify");
  expect([verified.code, resultsOf(verified)]).toMatchObject([3, inEachMode({ missing: 1, extra: 1, different: 1 })]);
  expect(resultsOf(await world.succeed("verify", ["--repair"]))).toMatchObject(inEachMode({ repaired: 3 }));
}

testEach([
  ["js", "kafka"],
  ["py", "direct"],
] as const)(
  "changes, drops, retries, verifies and repairs in every mode with a .%s function, through %s",
  async (language, transport) => {
    const world = await newWorld(transport);
    await fillEachMode(world);
    const write = (unlucky: number) => world.file(`change.${language}`, FUNCTIONS[language](unlucky));
    const ended = await world.run("migrate", set({ ...SETTINGS, "transform.file": write(2) }));
    expect([ended.code, resultsOf(ended)]).toMatchObject([
      3,
      inEachMode({ read: 5, written: 3, dropped: 1, deadLetters: 1 }),
    ]);
    await expectRows(world, [0, 3, 4], BIG + 1n);
    const listed = await world.succeed("dead-letters list");
    expect(listed.json.reasons).toMatchObject(
      NAMES.map(() => ({ ids: ["2"], reason: expect.stringContaining("unlucky") })),
    );

    write(-1);
    expect((await world.succeed("dead-letters retry")).json).toMatchObject({ loaded: 3, deadLetters: 0 });
    await expectRows(world, [0, 2, 3, 4], BIG + 1n);
    await spoilAndRepair(world);
    await expectRows(world, [0, 2, 3, 4], BIG + 1n);
    expect(resultsOf(await world.succeed("migrate"))).toMatchObject(
      inEachMode({ read: 5, written: 4, dropped: 1, deadLetters: 0 }),
    );
  },
);

it("repairs every mode without a transform, and replays the topics through a new one", async () => {
  const world = await newWorld("kafka");
  await fillEachMode(world);
  await world.succeed("migrate", set(SETTINGS));
  await spoilAndRepair(world);
  await expectRows(world, [0, 1, 2, 3, 4], BIG);
  const transform = set({ "transform.file": world.file("change.mjs", FUNCTIONS.js(-1)) });
  const replayed = await world.succeed("load", ["--replay", "--yes", ...transform]);
  expect(resultsOf(replayed)).toMatchObject(inEachMode({ read: 5, written: 4, dropped: 1 }));
  await expectRows(world, [0, 2, 3, 4], BIG + 1n);
  await world.succeed("verify");
});

testEach([
  ["js", "export default (doc) => { while (doc._id === 3); return doc; };"],
  ["py", 'def transform(doc):\n    while doc["_id"] == 3:\n        pass\n    return doc\n'],
] as const)("stops when a .%s function hangs, and goes on once it is mended", async (language, endless) => {
  const world = await newWorld("direct");
  await fillEachMode(world);
  const file = world.file(`change.${language}`, endless);
  // First while it is tried on the profiled documents, and then, with a sample that lacks that one, in the loader.
  for (const sampleSize of ["", 2]) {
    const settings = {
      ...SETTINGS,
      "transform.file": file,
      "transform.timeoutSeconds": 1,
      "mapping.sampleSize": sampleSize,
    };
    const stopped = await world.run("migrate", set(settings));
    expect([stopped.code, stopped.log]).toEqual([1, expect.stringMatching(/\b3\b.*transform\.timeoutSeconds/s)]);
  }
  world.file(`change.${language}`, FUNCTIONS[language](-1));
  await world.succeed("migrate");
  await expectRows(world, [0, 2, 3, 4], BIG + 1n);
});
