// What else lies in a source's folder, and files that are mended or removed once they are loaded.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { type Change, eventOf, jsonEvents, streamPath } from "../data/datastream.ts";
import { bsonOf, dumpFolder } from "../data/dumps.ts";
import { newWorld, REPEAT, set, testEach } from "../harness/index.ts";

const created = (id: number, more: Partial<Change> = {}): Change => ({
  type: "CREATE",
  id,
  data: { v: 1 },
  seconds: 1,
  ...more,
});
const notCopied = ({ json }) =>
  json.caveats.filter(({ kind }) => kind === "not-copied").map(({ namespace }) => namespace);

test("a collection may be named as an unfinished file is, and such a file stands in the way of a cutover", async () => {
  const world = await newWorld("direct");
  world.from = world.folder("stream", {
    [streamPath("a.jsonl", "sensors.temp")]: jsonEvents([created(1, { collection: "sensors.temp" })]),
    [streamPath("a.jsonl")]: jsonEvents([created(1)]),
    [streamPath("b.jsonl.part")]: jsonEvents([created(2)]),
  });
  await world.succeed("migrate");
  expect([await world.count('"sensors.temp"'), await world.count("orders")]).toEqual([1, 1]);
  const cutover = await world.run("cutover");
  expect([cutover.code, notCopied(cutover)]).toEqual([3, [`shop.${streamPath("b.jsonl.part")}`]]);
});

test("an event's dead letter outlasts its file, and goes once the line is mended", async () => {
  const world = await newWorld("direct");
  const bad = streamPath("b.jsonl");
  world.from = world.folder("stream", {
    [streamPath("a.jsonl")]: jsonEvents([created(1)]),
    [bad]: `${jsonEvents([created(1)])}{"payload": oops}\n`,
  });
  expect((await world.run("migrate")).code).toBe(3);
  rmSync(join(world.from, bad));
  await world.run("migrate");
  for (const command of ["verify --repair", "cutover"])
    expect(await world.run(command)).toMatchObject({ code: 3, json: { collections: [{ deadLetters: 1 }] } });

  world.folder("stream", { [bad]: jsonEvents([created(1), created(2)]) });
  await world.run("migrate");
  await world.succeed("verify --repair");
  await world.succeed("migrate");
  expect([await world.count("orders"), await world.count("mongo2yb.dead_letters")]).toEqual([2, 0]);
});

test("so does that of a document which the transform refused", REPEAT, async () => {
  const world = await newWorld("direct");
  const bad = streamPath("b.jsonl");
  world.from = world.folder("stream", {
    [streamPath("a.jsonl")]: jsonEvents([created(1)]),
    [bad]: jsonEvents([created(2)]),
  });
  const transform = world.file("t.mjs", 'export default (d) => { if (d._id === 2) throw new Error("no"); return d; };');
  expect((await world.run("migrate", set({ "transform.file": transform }))).code).toBe(3);
  rmSync(join(world.from, bad));
  await world.run("migrate");
  expect(await world.run("cutover")).toMatchObject({ code: 3, json: { collections: [{ deadLetters: 1 }] } });
});

const ONE = bsonOf({ _id: 1 });
const DUMP = dumpFolder([{ database: "shop", name: "orders", documents: [ONE] }]);

testEach([
  {
    kind: "a dump",
    files: {
      ...DUMP,
      "more/2025/b.bson": ONE,
      "empty/prelude.json": "{}",
      "users.csv": "id",
      "shop/licenses.json": "{}",
    },
    unread: ["licenses.json", "more", "users.csv"],
  },
  {
    kind: "a dump that was gzipped afterwards",
    files: { "shop/orders.bson.gz": gzipSync(ONE), "oplog.bson.gz": gzipSync(bsonOf({ op: "i", ns: "shop.orders" })) },
    unread: ["oplog"],
  },
  {
    kind: "a stream",
    files: { [streamPath("a.jsonl")]: jsonEvents([created(1)]), "b.jsonl.bz2": "BZh9", "users.csv": "id" },
    unread: ["b.jsonl.bz2", "users.csv"],
  },
  {
    kind: "an export with a stored event, and a name like a dump's",
    files: {
      "orders.json": JSON.stringify({ _id: 1, ...eventOf(created(7)) }),
      "files.metadata.json": "{}",
      "license_keys/a.json": "{}",
    },
    unread: ["license_keys"],
  },
])("whatever may hold documents and is not read is a caveat: $kind", async ({ files, unread }) => {
  const world = await newWorld("direct");
  world.from = world.folder("shop", { ...files, "README.txt": "Notes", "dump.log": "done" });
  expect(notCopied(await world.succeed("migrate"))).toEqual(unread.map((name) => `shop.${name}`));
  expect(await world.sql("SELECT id FROM orders")).toEqual([{ id: "1" }]);
});

test("a gzip stream may end in padding, but nothing may follow that", REPEAT, async () => {
  const world = await newWorld("direct");
  const padded = Buffer.concat([gzipSync('{"_id": 1}\n'), Buffer.alloc(512)]);
  world.from = world.file("a.json.gz", Buffer.concat([padded, gzipSync('{"_id": 2}\n')]));
  expect(await world.run("migrate")).toMatchObject({ code: 1, log: expect.stringContaining("after the padding") });
  world.file("a.json.gz", padded);
  await world.succeed("migrate");
  expect(await world.count("a")).toBe(1);
});

testEach([
  ["json", '{"_id": 1}'],
  ["bson", bsonOf({ _id: 1 })],
])(
  "once a catch-up has emptied the table of a removed .%s file, the job can be cut over",
  async (extension, content) => {
    const world = await newWorld("direct");
    world.from = world.folder("shop", { [`a.${extension}`]: content, [`b.${extension}`]: content });
    await world.succeed("migrate");
    rmSync(join(world.from, `b.${extension}`));
    expect((await world.run("cutover")).code).toBe(3);
    await world.succeed("migrate --catch-up");
    await world.succeed("cutover");
    expect([await world.count("a"), await world.count("b")]).toEqual([1, 0]);
  },
);
