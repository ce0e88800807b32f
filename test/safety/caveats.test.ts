import { randomBytes } from "node:crypto";
import { expect, onTestFinished, test } from "vitest";
import { column, insert, perCollection } from "../copy/results.ts";
import {
  administer,
  DIRECT_FIRST,
  describeEach,
  type Ended,
  newWorld,
  REPEAT,
  set,
  type World,
  waitFor,
} from "../harness/index.ts";
import { collectionOf, FOLLOW, stopCleanly } from "../live/mirror.ts";

const FLAT = set({ "mapping.mode": "FLAT" });

/** Each caveat as its kind and collection. */
function kindsOf({ json }: Ended): string[] {
  return json.caveats.map(({ kind, namespace }: Record<string, string>) => `${kind} ${namespace?.split(".")[1]}`);
}

async function expectUnsafe(world: World, kinds: string[], options: string[] = []): Promise<Ended> {
  const ended = await world.run("cutover", options);
  expect([ended.code, ended.json.safe, ended.json.cutoverAt, kindsOf(ended)]).toEqual([3, false, null, kinds]);
  return ended;
}

const indexesOf = (world: World, table: string) =>
  column(
    world,
    `SELECT indisunique FROM pg_index WHERE indrelid = '${table}'::regclass AND NOT indisprimary AND indpred IS NULL ORDER BY 1`,
  );

test("every command gives the same list, which changes only cutover's exit code", async () => {
  const world = await newWorld("kafka");
  await insert(world, "people", [{ _id: 1, email: "a", price: 1.005, secret: "x" }]);
  await world.db.command({ collMod: "people", validator: { email: { $type: "string" } } });
  await collectionOf(world, "people").createIndex({ email: 1 }, { unique: true });
  await collectionOf(world, "people").createIndex({ email: "text" });
  await world.db.createCollection("recent", { viewOn: "people", pipeline: [] });
  await world.sql("CREATE TABLE people (id int PRIMARY KEY, email text, price numeric(5,2))");
  const mapping = [...FLAT, ...set({ "table.typeMapping.price": "numeric(5,2)" })];

  const planned = await world.succeed("plan", mapping);
  const kinds = ["left-out people", "unique people", "rounded people", "index people", "index people", "info recent"];
  expect(kindsOf(planned)).toEqual(kinds);
  for (const command of ["migrate", "load", "status", "verify", "plan"]) {
    expect((await world.succeed(command, mapping)).json.caveats, command).toEqual(planned.json.caveats);
    const { stdout } = await world.spawn([command, ...world.args]).ended;
    expect(stdout, command).toMatch(
      /- unique: \S+people: index email_1: not built, so its unique rule is NOT enforced/,
    );
  }
  const { json } = await expectUnsafe(world, kinds, ["--accept", "unique"]);
  expect([json.caveats, json.verdict]).toEqual([planned.json.caveats, expect.stringContaining("--accept left-out")]);
  expect((await world.run("cutover", ["--accept", "uniq"])).code).toBe(2);
  const accepted = await world.succeed("cutover", set({ "cutover.accept": "unique,left-out" }));
  expect(accepted.json.verdict).toMatch(/^Safe to switch.*2 caveats accepted/);
});

describeEach(DIRECT_FIRST)("while following, %s", (transport) => {
  test("a field without a column is left out until the caveat's statement is run", async () => {
    const world = await newWorld(transport);
    await insert(world, "people", [{ _id: 1, name: "a" }]);
    await world.sql("CREATE TABLE people (id int PRIMARY KEY, name text)");
    const follower = world.start("migrate", [...FOLLOW, ...FLAT]);
    await world.untilRows("people", 1);
    await collectionOf(world, "people").updateOne({ _id: 1 }, { $set: { balance: 250 } });
    const [caveat] = (await expectUnsafe(world, ["left-out people"])).json.caveats;
    expect(caveat.detail).toContain("balance");
    expect((await stopCleanly(follower)).caveats).toEqual([caveat]);

    await world.sql(caveat.sql);
    expect((await world.run("cutover")).json.verdict).toMatch(/^NOT safe to switch: 1 difference/);
    await world.succeed("verify", ["--repair"]);
    expect(kindsOf(await world.succeed("cutover"))).toEqual(["info people"]);
    expect(kindsOf(await world.succeed("status"))).toEqual(["info people"]);
    expect(await column(world, "SELECT _extra FROM people")).toEqual([{ balance: 250 }]);
  });

  test("an empty collection gets its table and index, and a time series is not copied until it has a job", async () => {
    const world = await newWorld(transport);
    await insert(world, "items", [{ _id: 1 }]);
    const follower = world.start("migrate", [...FOLLOW, ...(transport === "kafka" ? FLAT : [])]);
    await world.untilRows("items", 1);
    await collectionOf(world, "accounts").createIndex({ email: 1 }, { unique: true });
    await world.db.createCollection("ticks", { timeseries: { timeField: "at" } });
    await world.fill("ticks", 500, (n) => ({ at: new Date(n) }));
    const untyped = transport === "kafka" ? ["info accounts"] : [];
    await expectUnsafe(world, ["not-copied ticks", ...untyped]);
    expect(kindsOf(await world.succeed("status"))).toEqual(["not-copied ticks", ...untyped]);
    expect(await indexesOf(world, "accounts")).toEqual([true]);

    await world.succeed("migrate", ["--job", "ticks", "--collection", "ticks", "--brokers", ""]);
    await insert(world, "accounts", [{ _id: 1, email: "a" }]);
    await world.untilRows("accounts", 1);
    expect(kindsOf(await world.succeed("cutover"))).toEqual([...untyped, "info ticks"]);
    const twin = transport === "kafka" ? "SELECT '2', email" : "SELECT '2', doc";
    await expect(world.sql(`INSERT INTO accounts ${twin} FROM accounts`)).rejects.toThrow(/duplicate key/);
    await stopCleanly(follower);
  });
});

test("an index that a stray row kept from being unique is made so once the row is gone", REPEAT, async () => {
  const world = await newWorld("direct");
  await insert(world, "users", [{ _id: 1, email: "a" }]);
  await collectionOf(world, "users").createIndex({ email: 1 }, { unique: true });
  const follower = world.start("migrate", [...FOLLOW, ...FLAT]);
  await world.untilRows("users", 1);
  await world.sql("INSERT INTO users (id, email) VALUES ('9', 'a')");
  const { json } = await expectUnsafe(world, ["unique users"]);
  expect(json.caveats[0].detail).toContain("built without UNIQUE, so its unique rule is NOT enforced");
  expect(await indexesOf(world, "users")).toEqual([false]);
  await world.succeed("verify", ["--repair"]);
  expect(kindsOf(await world.succeed("cutover"))).toEqual([]);
  expect(await indexesOf(world, "users")).toEqual([true]);
  await stopCleanly(follower);
});

test("an index with our name proves nothing, and is dropped only if it is ours", REPEAT, async () => {
  const world = await newWorld("direct");
  await insert(world, "users", [{ _id: 1, email: "a", name: "b" }]);
  await collectionOf(world, "users").createIndex({ email: 1 }, { unique: true });
  const [ours] = (await world.succeed("migrate", FLAT)).json.collections[0].indexes;
  await world.sql(`DROP INDEX ${ours}; CREATE UNIQUE INDEX ${ours} ON users (name)`);
  expect(kindsOf(await world.succeed("status"))).toEqual(["unique users"]);
  const follower = world.start("migrate", FOLLOW);
  await follower.logs("following");
  await world.succeed("cutover");
  await stopCleanly(follower);
  const keys =
    "SELECT pg_get_indexdef(indexrelid, 1, true) FROM pg_index WHERE indrelid = 'users'::regclass AND indisunique AND indisvalid AND indpred IS NULL ORDER BY 1";
  expect(await column(world, keys)).toEqual(["email", "id", "name"]);

  await world.sql(`UPDATE pg_index SET indisvalid = false WHERE indexrelid = '${ours}_2'::regclass`);
  expect(kindsOf(await world.succeed("status"))).toEqual(["unique users"]);
  await world.succeed("cutover");
  expect(await column(world, keys)).toEqual(["email", "id", "name"]);
});

test("uniqueness is judged by what each table enforces", async () => {
  const world = await newWorld("direct");
  const columns = "id int PRIMARY KEY, email text, org int";
  const tables = {
    bare: `(${columns})`,
    constrained: `(${columns}, UNIQUE (email))`,
    documents: "(id text PRIMARY KEY, doc jsonb); CREATE UNIQUE INDEX ON documents ((doc #>> '{email}'))",
    lowered: `(${columns}); CREATE UNIQUE INDEX ON lowered (lower(email)) WHERE email IS NOT NULL`,
    partly: `(${columns}); CREATE UNIQUE INDEX ON partly (email) WHERE org > 0`,
    wider: `(${columns}, UNIQUE (email, org))`,
  };
  await world.sql("CREATE TABLE live (id text PRIMARY KEY, name text, deleted timestamptz, UNIQUE (name, deleted))");
  for (const [name, definition] of Object.entries(tables)) await world.sql(`CREATE TABLE ${name} ${definition}`);
  for (const name of [...Object.keys(tables), "long", "unindexed"]) {
    await insert(world, name, [{ _id: 1, email: name === "long" ? randomBytes(6000).toString("hex") : "a", org: 1 }]);
    await collectionOf(world, name).createIndex({ email: 1 }, { unique: true });
  }
  await insert(world, "live", [{ name: "a", deleted: new Date(0) }, { name: "a" }]);
  await collectionOf(world, "live").createIndex({ name: 1, deleted: 1 }, { unique: true });
  const own = perCollection({ documents: { "mapping.mode": "JSONB" }, unindexed: { "mapping.indexes": "false" } });
  await world.succeed("migrate", [...FLAT, ...set(own)]);
  const lacking = ["bare", "live", "long", "partly", "unindexed", "wider"];
  const { json } = await expectUnsafe(
    world,
    lacking.map((name) => `unique ${name}`),
    set(own),
  );
  expect(json.caveats[2].detail).toMatch(/not built, so its unique rule is NOT enforced: index row/);

  const mendable = json.caveats.filter(
    ({ sql }: { sql: string | null }, index: number) => sql && lacking[index] !== "long",
  );
  for (const { sql } of mendable) await world.sql(sql);
  const left = json.caveats.filter((caveat: unknown) => !mendable.includes(caveat));
  expect(mendable.length).toBeGreaterThanOrEqual(4);
  expect((await world.succeed("status")).json.caveats).toEqual(left);
});

test("sequences are moved past the copied ids, never back, and one that cannot be is a caveat", async () => {
  const world = await newWorld("direct");
  const names = ["identity", "serial", "named", "ahead"];
  await world.sql(`CREATE SEQUENCE loose; CREATE TABLE identity (id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY);
    CREATE TABLE serial (id bigserial PRIMARY KEY); CREATE TABLE named (id int PRIMARY KEY DEFAULT nextval('loose'));
    CREATE TABLE ahead (id int GENERATED BY DEFAULT AS IDENTITY (START 500) PRIMARY KEY)`);
  for (const name of names)
    await insert(
      world,
      name,
      [1, 2, 3].map((_id) => ({ _id })),
    );
  const nextIds = () =>
    Promise.all(
      names.map(async (name) =>
        Number((await world.sql(`WITH t AS (INSERT INTO ${name} DEFAULT VALUES RETURNING id) TABLE t`))[0].id),
      ),
    );
  await world.succeed("migrate", FLAT);
  expect(await nextIds()).toEqual([4, 4, 4, 500]);

  await world.sql(names.map((name) => `DELETE FROM ${name} WHERE id > 3`).join(";"));
  const role = `${world.name}_user`;
  await world.sql(`CREATE ROLE ${role} LOGIN PASSWORD 'secret'; GRANT ALL ON SCHEMA mongo2yb TO ${role};
    GRANT ALL ON ALL TABLES IN SCHEMA mongo2yb, public TO ${role}; GRANT ALL ON SEQUENCE loose, ahead_id_seq, serial_id_seq TO ${role}`);
  onTestFinished(() => world.sql(`DROP OWNED BY ${role}`).then(() => administer(world.to, `DROP ROLE ${role}`)));
  const follower = world.start("migrate", FOLLOW);
  for (const name of names) await insert(world, name, [{ _id: 40 }]);
  await waitFor("the inserts", () => world.count(`${names.join(" NATURAL JOIN ")} WHERE id = 40`));
  const restricted = ["--to", world.to.replace(/\/\/[^@]*@/, `//${role}:secret@`)];
  const { json } = await expectUnsafe(world, ["unique identity"], restricted);
  await world.sql(json.caveats[0].sql);
  await world.succeed("cutover", restricted);
  await stopCleanly(follower);
  expect(await nextIds()).toEqual([41, 41, 41, 501]);
});

test("a sequence behind a text column or a domain is moved too", REPEAT, async () => {
  const world = await newWorld("direct");
  for (const name of ["a", "b"]) await world.fill(name, 12, (n) => ({ _id: n + 1 }));
  await world.sql(`CREATE SEQUENCE sa; CREATE TABLE a (id text PRIMARY KEY DEFAULT nextval('sa')::text);
    CREATE SEQUENCE sb; CREATE DOMAIN key AS bigint DEFAULT nextval('sb'); CREATE TABLE b (id key PRIMARY KEY)`);
  await world.succeed("migrate", set({ "mapping.mode": "FLAT" }));
  for (const name of ["a", "b"])
    expect(await world.sql(`INSERT INTO ${name} DEFAULT VALUES RETURNING id`)).toEqual([{ id: "13" }]);
});

test("a collation on _id and a unique field that no document has are enforced", async () => {
  const world = await newWorld("direct");
  await world.db.createCollection("users", { collation: { locale: "en", strength: 2 } });
  await world.fill("users", 1, () => ({ _id: "Bob" }));
  await world.fill("teams", 1, () => ({ _id: 1 }));
  await world.db.collection("teams").createIndex({ shortName: 1 }, { unique: true, sparse: true });
  await world.succeed("migrate", set({ "mapping.mode": "RELATIONAL" }));
  await expect(world.sql("INSERT INTO users (id) VALUES ('bob')")).rejects.toThrow(/duplicate key/);
  await expect(world.sql(`INSERT INTO teams (short_name) VALUES ('"a"'), ('"a"')`)).rejects.toThrow(/duplicate key/);
  expect(kindsOf(await world.succeed("cutover"))).toEqual(["info teams"]);
});
