import { readFileSync } from "node:fs";
import { DBRef, GridFSBucket, ObjectId, UUID } from "mongodb";
import { expect, it } from "vitest";
import { column, columnsOf } from "../copy/results.ts";
import { newWorld, set, testEach, type World } from "../harness/index.ts";
import { linguisticWorld, MODES, outcomeOf, planOf } from "./tables.ts";

const PEOPLE = Array.from({ length: 30 }, () => new ObjectId());
const DEVICES = Array.from({ length: 5 }, () => new UUID());
const CONTENT = Buffer.from(Array.from({ length: 2500 }, (_, n) => n % 251));
const HOSTILE = "a'b\"\n; DROP TABLE people; --$$";

async function fillShop(world: World): Promise<void> {
  const { db } = world;
  await world.fill("people", 30, (n) => ({ _id: PEOPLE[n], boss: n ? PEOPLE[0] : null, trace: new ObjectId() }));
  await world.fill("devices", 5, (n) => ({ _id: DEVICES[n] }));
  await world.fill("products", 20, (n) => ({
    _id: n + 1,
    title: `Red shoes ${n}`,
    tags: ["running"],
    at: { type: "Point", coordinates: [n + 0.5, 50.5] },
  }));
  await world.fill("orders", 20, (n) => ({
    buyer: PEOPLE[n],
    seller: n < 15 ? PEOPLE[n] : new ObjectId(),
    courier: new DBRef("people", PEOPLE[n]),
    device: DEVICES[n % 5],
    watchers: [PEOPLE[n], PEOPLE[n + 1], PEOPLE[n]],
    items: [{ productId: n + 1, quantity: 1 + (n % 3) }],
    [HOSTILE]: PEOPLE[n],
  }));
  await world.fill("tokens", 3, (n) => ({
    _id: `t${n}`,
    kind: n ? "short" : "long",
    madeAt: new Date(Date.now() - (n === 1 ? 0 : 864e5)),
  }));
  await db
    .collection("products")
    .createIndexes([{ key: { title: "text", tags: "text" } }, { key: { at: "2dsphere" } }]);
  await db.createCollection("cheap", { viewOn: "products", pipeline: [{ $match: { title: HOSTILE } }] });
  const upload = new GridFSBucket(db, { chunkSizeBytes: 100 }).openUploadStream("a.bin");
  await new Promise((resolve) => upload.end(CONTENT, resolve));
  // Further off than any token's age, so that MongoDB deletes none itself.
  await db
    .collection("tokens")
    .createIndex({ madeAt: 1 }, { expireAfterSeconds: 2 * 86_400, partialFilterExpression: { kind: "short" } });
}

const FOREIGN_KEYS = `SELECT conrelid::regclass || ' ' || confrelid::regclass FROM pg_constraint WHERE contype = 'f' AND confdeltype = 'a' ORDER BY conrelid::regclass::text COLLATE "C", confrelid::regclass::text`;

testEach(MODES)("finds references by their values, and writes a to-do file that runs, in %s mode", async (mode) => {
  const world = await linguisticWorld();
  await fillShop(world);
  const [planned, final] = [world.file("planned.sql"), world.file("final.sql")];
  await world.succeed("plan", ["--mode", mode, "--todo", planned]);
  const { json } = await world.succeed("migrate", ["--mode", mode, "--todo", final]);
  expect(
    json.references.map(({ namespace, field, to, dangling }) =>
      `${namespace}.${field} ${to} ${dangling}`.replaceAll(`${world.name}.`, ""),
    ),
  ).toEqual([
    "fs.chunks.files_id fs.files 0",
    "orders.buyer people 0",
    "orders.seller people 5",
    "orders.courier.$id people 0",
    "orders.device devices 0",
    "orders.watchers[] people 0",
    "orders.items[].productId products 0",
    `orders.${HOSTILE} people 0`,
    "people.boss people 0",
  ]);
  const todo = readFileSync(final, "utf8");
  expect(todo).toMatch(/orders.seller refers to people: 5 of 20 values dangling/);
  expect(todo).toMatch(/-- cheap is a view on products.*\n-- +\[\{"\$match"/);

  const counts = () => Promise.all(json.collections.map(({ table }) => world.count(table)));
  const before = await counts();
  for (const text of [readFileSync(planned, "utf8"), todo, todo]) await world.sql(text);
  expect(await counts()).toEqual(before);
  await world.succeed("verify");

  const [{ isOld }] = await world.sql(`SELECT current_setting('server_version_num')::int < 120000 AS "isOld"`);
  // Before PostgreSQL 12, only the keys that need no generated column.
  if (!isOld) {
    expect(await column(world, FOREIGN_KEYS)).toEqual([
      '"fs.chunks" "fs.files"',
      "orders devices",
      ...Array(3).fill("orders people"),
      `${mode === "relational" ? "orders_items" : "orders_items_product_id_links"} products`,
      "orders_watchers_links people",
      "people people",
    ]);
  }
  expect(await outcomeOf(world.sql(`DELETE FROM people WHERE id = '${PEOPLE[20]}'`))).toBe("refused");
  expect(
    await column(
      world,
      `SELECT people_id FROM orders_watchers_links WHERE parent_id = (SELECT min(id) FROM orders) ORDER BY position`,
    ),
  ).toEqual([0, 1, 0].map((n) => String(PEOPLE[n])));

  expect(await column(world, 'SELECT gridfs_fs_content(id) FROM "fs.files"')).toEqual([CONTENT]);
  await world.sql('DELETE FROM "fs.chunks" WHERE id = (SELECT max(id) FROM "fs.chunks")');
  expect(await column(world, 'SELECT gridfs_fs_content(id) FROM "fs.files"')).toEqual([null]);

  const [expire] = /public\.expire_\w+\(\)/.exec(todo);
  expect(await column(world, `SELECT ${expire}`)).toEqual(["0"]);
  const aged =
    mode === "jsonb" ? `doc = doc || '{"madeAt": {"$date": "2020-01-01T00:00:00Z"}}'` : "made_at = '2020-01-01'";
  await world.sql(`UPDATE tokens SET ${aged} WHERE id <> 't1'; SELECT ${expire}`);
  expect(await column(world, "SELECT id FROM tokens ORDER BY id")).toEqual(["t0", "t1"]);

  const search = `SELECT id FROM products WHERE ${/^-- +(to_tsvector.*)/m.exec(todo)[1].replace("your words", "run shoe 7")}`;
  const nearest = `SELECT id FROM products ${/^-- +(ORDER BY point.*)/m.exec(todo)[1].replace("longitude, latitude", "7.4, 50")} LIMIT 1`;
  await world.sql(`ALTER DATABASE ${world.name} SET enable_seqscan = off; SET enable_seqscan = off`);
  for (const query of [search, nearest]) {
    expect(await column(world, query)).toEqual(["8"]);
    expect(await planOf(world, query)).not.toContain("Seq Scan");
  }
});

it("adds no foreign key where ids are shared, belong to several collections, or match by chance", async () => {
  const world = await linguisticWorld();
  const pages = PEOPLE.map(() => new ObjectId());
  for (const name of ["profiles", "users"]) await world.fill(name, 30, (n) => ({ _id: PEOPLE[n] }));
  await world.fill("pages", 30, (n) => ({
    _id: pages[n],
    likes: [PEOPLE[n]],
    visits: [{ at: new Date(n ? 4e12 : Date.now() - 9e7) }],
  }));
  await world.fill("numbered", 2, (n) => ({ _id: n ? 1_000_000 : 1 }));
  await world.fill("posts", 30, (n) => ({
    author: PEOPLE[n],
    version: 1,
    on: n % 2 ? new DBRef("users", PEOPLE[n]) : new DBRef("pages", pages[n]),
  }));
  await world.db
    .collection("pages")
    .createIndexes([{ key: { likes: 1 } }, { key: { "visits.at": 1 }, expireAfterSeconds: 2 * 86_400 }]);
  const file = world.file("todo.sql");
  const { json } = await world.succeed("migrate", ["--mode", "relational", "--todo", file]);
  expect(
    json.references.map(({ field, to, dangling, certain }) => `${field} ${to.split(".")[1]} ${dangling} ${certain}`),
  ).toEqual(["likes[] profiles 0 false", "author profiles 0 false", "on.$id pages 0 true", "on.$id users 0 true"]);
  await world.sql(
    `${readFileSync(file, "utf8")}; SET enable_seqscan = off; UPDATE pages_visits SET at = at - interval '2 days'`,
  );
  expect(await column(world, FOREIGN_KEYS)).toEqual([]);
  expect(await column(world, "SELECT expire_pages_visits_at()")).toEqual(["1"]);
  const joined = `SELECT FROM users u JOIN pages p ON p.likes @> ARRAY[u.id] WHERE u.id = '${PEOPLE[1]}'`;
  expect(await planOf(world, joined)).toContain("pages_likes");
});

it("at cutover, goes by the documents as they are by then", async () => {
  const world = await newWorld("direct");
  await world.fill("people", 30, (n) => ({ _id: PEOPLE[n], name: "a" }));
  await world.fill("notes", 1, () => ({ text: "a", by: PEOPLE[0] }));
  await world.succeed("migrate", ["--mode", "flat"]);
  await world.fill("notes", 200, (n) => ({
    text: "b",
    by: new ObjectId(),
    order: n ? n : "first",
    dueAt: new Date(n),
    ...(n === 0 && { rare: 1 }),
  }));
  await world.db.collection("people").updateMany({}, { $set: { friend: PEOPLE[1] } });
  await world.succeed("migrate", ["--catch-up"]);

  const file = world.file("todo.sql");
  const { json } = await world.succeed("cutover", ["--todo", file]);
  expect(json.references.map(({ field }) => field)).toContain("friend");
  await world.sql(readFileSync(file, "utf8"));
  expect(await columnsOf(world, "notes")).toEqual([
    "_extra jsonb",
    "by text",
    "due_at timestamp with time zone",
    "id text",
    "order_field numeric",
    "text text",
  ]);
  expect(
    await world.sql("SELECT count(due_at) AS dates, sum(order_field) AS sum, count(_extra) AS kept FROM notes"),
  ).toEqual([{ dates: "200", sum: "19900", kept: "200" }]);
  expect(await column(world, FOREIGN_KEYS)).toEqual([]);

  await world.sql(`UPDATE notes SET order_field = 0; ${readFileSync(file, "utf8")}`);
  expect(await column(world, "SELECT sum(order_field) FROM notes")).toEqual(["0"]);
});

it("refuses a to-do file that it could not write, before it changes anything", async () => {
  const world = await newWorld("direct");
  await world.fill("people", 1, () => ({}));
  const transform = world.file("same.mjs", "export default (doc) => doc;");
  for (const path of [`${transform}/todo.sql`, transform]) {
    const refused = await world.run("migrate", ["--todo", path, ...set({ "transform.file": transform })]);
    expect([refused.code, refused.log]).toEqual([2, expect.stringMatching(/Cannot write.*--todo/s)]);
  }
  expect(await column(world, "SELECT to_regclass('people')")).toEqual([null]);
});
