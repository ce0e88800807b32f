import { readFileSync } from "node:fs";
import { Binary, UUID } from "mongodb";
import { expect, it } from "vitest";
import { column, columnsOf } from "../copy/results.ts";
import { DIRECT_FIRST, newWorld, set, testEach } from "../harness/index.ts";

it("plans one schema every time, whole or from a sample, with a column for each indexed field", async () => {
  const world = await newWorld("direct");
  await world.fill("users", 5000, (n) => ({
    n,
    [`often${n % 90}`]: n % 7 ? n : `${n}`,
    ...(n % 2500 === 1234 && { code: n }),
    ...(n % 2500 === 700 && { rare: true }),
  }));
  await world.db.collection("users").createIndex({ code: 1 }, { unique: true, sparse: true });
  for (const settings of [{}, { "mapping.sampleSize": 100 }]) {
    const plans = await Promise.all([1, 2, 3].map(() => world.succeed("plan", ["--mode", "flat", ...set(settings)])));
    const [first, ...others] = plans.map(({ json }) => [...json.ddl, ...json.afterLoad].join("\n"));
    expect(others).toEqual([first, first]);
    expect(first).toMatch(/"n" +bigint.*"code" +bigint.*CREATE UNIQUE INDEX/s);
    expect(first.includes('"rare"')).toBe(!("mapping.sampleSize" in settings));
  }
});

it("loads staging and production by one reviewed schema file", async () => {
  const staging = await newWorld("direct");
  const production = await newWorld("direct");
  await staging.fill("orders", 3, (n) => ({ total: n, placed: "2024-01-02", note: "x", items: [{ sku: "a" }] }));
  await production.fill("orders", 3, (n) => ({
    _id: n,
    total: n + 0.5,
    placed: "2024-01-03",
    note: "y",
    other: 1,
    items: [{ sku: "b" }],
  }));
  const file = staging.file("schema.json");
  const planned = await staging.succeed("plan", ["--mode", "relational", "--save-schema", file]);
  expect((await staging.succeed("plan", set({ "mapping.schemaFile": file }))).json.ddl).toEqual(planned.json.ddl);

  const edited = readFileSync(file, "utf8")
    .replace(
      '"name": "total", "field": "total", "type": "bigint"',
      '"name": "amount", "field": "total", "type": "numeric(10,2)"',
    )
    .replace(/("field": "placed", "type": )"text"/, '$1"date"')
    .replace(/.*"field": "note".*\n/, "")
    .replace('"orders_items"', '"lines"');
  const asSavedOnWindows = Buffer.from(`\ufeff${edited.replaceAll("\n", "\r\n")}`, "utf16le");
  const reviewed = set({ "mapping.schemaFile": staging.file("reviewed.json", asSavedOnWindows) });
  for (const world of [staging, production]) {
    await world.succeed("migrate", reviewed);
    expect(await columnsOf(world, "orders")).toEqual([
      "_extra jsonb",
      "amount numeric(10,2)",
      "id text",
      "placed date",
    ]);
    expect(await world.count("lines")).toBe(3);
  }
  expect(await production.sql("SELECT amount, placed::text, _extra FROM orders WHERE id = '1'")).toEqual([
    { amount: "1.50", placed: "2024-01-03", _extra: { note: "y", other: 1 } },
  ]);
  await production.succeed("verify");

  const faults = {
    '"numeric(10,2)"': ['"numeric; DROP TABLE t"', "not a built-in type"],
    '"field"': ['"feld"', "at line"],
    '"format": 1': ['"format": 2', "newer"],
  };
  for (const [good, [bad, message]] of Object.entries(faults)) {
    const refused = await staging.run(
      "plan",
      set({
        "mapping.schemaFile": staging.file("bad.json", edited.replace(good, bad)),
        "table.target.schema": "other",
      }),
    );
    expect([refused.code, refused.log]).toEqual([2, expect.stringContaining(message)]);
  }
});

it("offers the statement for a field that was always null, and takes the type that it gives", async () => {
  const world = await newWorld("direct");
  await world.fill("users", 2, (n) => ({ _id: n, deletedAt: null }));
  await world.db.collection("users").createIndex({ deletedAt: 1 });
  const { caveats } = (await world.succeed("migrate", ["--mode", "flat"])).json;
  expect(caveats).toMatchObject([{ kind: "info", sql: expect.stringContaining('"deleted_at" TYPE timestamptz') }]);
  await world.sql(caveats[0].sql);
  await world.db.collection("users").updateOne({ _id: 1 }, { $set: { deletedAt: new Date(5) } });
  expect((await world.succeed("migrate", ["--catch-up"])).json.caveats).toEqual([]);
  expect(await column(world, "SELECT deleted_at FROM users ORDER BY id")).toEqual([null, new Date(5)]);
  await world.succeed("verify");
});

it("gives a new row an id of its collection's kind, and holds legacy UUIDs", async () => {
  const world = await newWorld("direct");
  const legacy = (n: number) => new Binary(Buffer.alloc(16, n + 1), Binary.SUBTYPE_UUID_OLD);
  const ids = {
    objects: () => undefined,
    numbers: (n) => 40 + n,
    typed: (n) => 40 + n,
    uuids: () => new UUID(),
    old: legacy,
  };
  for (const [name, idOf] of Object.entries(ids))
    await world.fill(name, 2, (n) => ({ _id: idOf(n), name: "old", token: legacy(n) }));
  const types = { "collection.typed.mapping.idType": "BIGINT", "collection.old.mapping.idType": "UUID" };
  await world.succeed("migrate", ["--mode", "flat", ...set(types)]);
  expect(await world.sql("SELECT id, token FROM old ORDER BY id LIMIT 1")).toEqual([
    { id: "01010101-0101-0101-0101-010101010101", token: "01010101-0101-0101-0101-010101010101" },
  ]);
  await world.succeed("verify");

  const added = {};
  for (const name of Object.keys(ids))
    [added[name]] = await column(world, `INSERT INTO ${name} (name) VALUES ('new') RETURNING id`);
  const uuid = expect.stringMatching(/^[0-9a-f]{8}-[0-9a-f]{4}-4[0-9a-f]{3}-[89ab][0-9a-f]{3}-[0-9a-f]{12}$/);
  expect(added).toEqual({
    objects: expect.stringMatching(/^[0-9a-f]{24}$/),
    numbers: "42",
    typed: "42",
    uuids: uuid,
    old: uuid,
  });
  await world.sql("INSERT INTO objects (name) SELECT 'many' FROM generate_series(1, 20000)");
  expect(await column(world, "SELECT min(id) < max(id) FILTER (WHERE name = 'many') FROM objects")).toEqual([true]);
});

testEach(DIRECT_FIRST)("lays the columns out for what a transform returns, through %s", async (transport) => {
  const world = await newWorld(transport);
  await world.fill("users", 50, (n) => ({ first: "Ann", last: `Lee ${n}`, passwordHash: `x${n}`, age: `${n}` }));
  await world.db.collection("users").createIndex({ passwordHash: 1 });
  const file = world.file(
    "names.mjs",
    "export default ({ passwordHash, ...doc }) => ({ ...doc, age: Number(doc.age), fullName: doc.first + ' ' + doc.last });",
  );
  const options = ["--mode", "flat", ...set({ "transform.file": file })];
  expect((await world.succeed("plan", options)).json.ddl.join()).toContain("full_name");
  if (transport === "kafka") await world.succeed("extract");
  await world.succeed(transport === "kafka" ? "load" : "migrate", options);
  expect(await columnsOf(world, "users")).toEqual([
    "_extra jsonb",
    "age bigint",
    "first text",
    "full_name text",
    "id text",
    "last text",
  ]);
  expect(await world.count("users WHERE _extra IS NULL AND full_name LIKE 'Ann Lee %'")).toBe(50);
  await world.succeed("verify");
});

it("warns of names that need quotes, and has a style in which none does", async () => {
  const world = await newWorld("direct");
  await world.fill("BlogComments", 1, () => ({ user: "ann", order: 1, "2fa": true, lineItems: [{ desc: "a" }] }));
  await world.fill("user", 1, () => ({ name: "ann" }));
  const { caveats } = (await world.succeed("migrate", ["--mode", "relational"])).json;
  expect(caveats[0]).toMatchObject({
    kind: "info",
    detail: expect.stringMatching(/"BlogComments", "user", "order".*mapping\.names=snake/),
  });

  const snake = await world.succeed("migrate", [
    "--job",
    `${world.name}s`,
    "--mode",
    "relational",
    ...set({ "mapping.names": "snake", "table.target.schema": "app" }),
  ]);
  expect(snake.json.caveats).toEqual([]);
  expect(
    await world.sql(
      "SELECT user_field, order_field, _2fa, desc_field, name FROM app.blog_comments c, app.blog_comments_line_items, app.user_table",
    ),
  ).toEqual([{ user_field: "ann", order_field: "1", _2fa: true, desc_field: "a", name: "ann" }]);
  const quoted =
    "SELECT column_name FROM information_schema.columns WHERE table_schema = 'app' AND quote_ident(table_name) || quote_ident(column_name) LIKE '%\"%'";
  expect(await world.sql(quoted)).toEqual([]);
});

testEach(["jsonb", "relational"])(
  "goes by the rows for a collection that was empty when planned, in %s mode",
  async (mode) => {
    const world = await newWorld("direct");
    await world.db.collection("games").createIndexes([{ key: { score: 1 } }, { key: { tags: 1 } }]);
    await world.succeed("migrate", ["--mode", mode]);
    await world.fill("games", 30, (n) => ({ _id: n + 1, score: n * 5, tags: ["a"] }));
    await world.succeed("migrate", ["--catch-up"]);
    const { json } = await world.succeed("cutover");
    const [score] = json.indexExpressions[0].expressions;
    expect(await column(world, `SELECT max(${score})::int FROM games`)).toEqual([145]);
    expect(await world.count("pg_indexes WHERE tablename = 'games' AND indexdef ~ 'USING (yb)?gin'")).toBe(1);
    if (mode === "jsonb") return;
    await world.sql(json.caveats[0].sql);
    expect(await columnsOf(world, "games")).toEqual(["_extra jsonb", "id text", "score numeric", "tags jsonb"]);
    expect((await world.succeed("cutover")).json.caveats).toEqual([]);
  },
);

it("numbers new rows if the validator, or the rows that came later, say that ids are numbers", async () => {
  const world = await newWorld("direct");
  await world.db.createCollection("declared", {
    validator: { $jsonSchema: { properties: { _id: { bsonType: "long" } } } },
  });
  await world.db.createCollection("later");
  const follower = world.start("migrate", ["--follow", "--mode", "flat"]);
  await follower.logs("following");
  await world.fill("later", 3, (n) => ({ _id: n + 1 }));
  await world.succeed("cutover");
  for (const [table, id] of [
    ["declared", "1"],
    ["later", "4"],
  ]) {
    expect(await column(world, `INSERT INTO ${table} DEFAULT VALUES RETURNING id`)).toEqual([id]);
  }
});

it("a field that only an index or the validator names does not take the column of one with values", async () => {
  const world = await newWorld("direct");
  await world.db.createCollection("t", {
    validator: { $jsonSchema: { properties: { first_name: { bsonType: "string" } } } },
  });
  await world.db.collection("t").insertOne({ _id: 1, userId: "u", firstName: "Ann", items: [{ unitPrice: "2" }] });
  await world.db.collection("t").createIndex({ user_id: 1, "items.unit_price": 1 });
  await world.succeed("migrate", ["--mode", "relational"]);
  expect(await world.sql("SELECT user_id, first_name, unit_price FROM t, t_items")).toEqual([
    { user_id: "u", first_name: "Ann", unit_price: "2" },
  ]);
});
