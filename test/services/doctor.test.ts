import { expect, it } from "vitest";
import { column } from "../copy/results.ts";
import { newWorld, REPEAT, type World, waitFor } from "../harness/index.ts";
import { yugabyteVersion } from "../proxies/index.ts";
import { behindProxy } from "./yugabyte-world.ts";

const doctor = (world: World, ...more: string[]) => world.spawn(["doctor", "--to", world.to, ...more]);
const scratchSchemas = (world: World) =>
  column(world, "SELECT nspname FROM pg_namespace WHERE nspname LIKE 'mongo2yb%'");

it("passes PostgreSQL, suggests settings, and removes its schema and an abandoned one", async () => {
  const world = await newWorld("direct");
  await world.sql("CREATE SCHEMA mongo2yb_doctor_1700000000000_abcd; CREATE SCHEMA mongo2yb_doctor_notes");
  const { code, stdout } = await doctor(world).ended;
  expect(stdout).toMatch(/--set kafka.partitions=\d+ --set yugabyte.maxPoolSize=\d+\nEvery check passed/);
  expect(code).toBe(0);
  expect(await scratchSchemas(world)).toEqual(["mongo2yb_doctor_notes"]);
});

it("passes the imitation YugabyteDB with hidden nodes, and mentions the trailing zeros", REPEAT, async () => {
  const world = await newWorld("direct");
  const { cluster } = await behindProxy(world);
  cluster.servers.fill(cluster.servers[1] as { host: string; port: number });
  const { json } = await doctor(world, "--json").ended;
  expect(json.checks.filter(({ ok }) => !ok)).toEqual([]);
  expect(json.checks).toContainEqual({
    name: "Column types",
    ok: true,
    detail: expect.stringContaining("drops trailing zeros"),
  });
  expect(json.speeds.map(({ connections }) => connections)).toEqual([1, 4, 8]);
});

it("fails each check that a faulty cluster breaks", async () => {
  const world = await newWorld("direct");
  const faults = [
    [/(?<=c10"?\s+)timestamp(tz| with time zone)/, "timestamptz(0)"],
    [/^ROLLBACK$/, "COMMIT"],
    [/next_offset = coalesce\(\$5, next_offset\)/, "coalesce($5::bigint, 0) >= 0"],
    [/i.indisvalid AND i.indisready/, "true"],
    [/(?<=^CREATE TABLE \S*ordinary"? \()/, "CHECK (id <> '1000001'),"],
    [/<= 65535/, "< 65536"],
  ] as const;
  const distort = (sql: string) => faults.reduce((text, [right, wrong]) => text.replace(right, () => wrong), sql);
  await behindProxy(world, { version: yugabyteVersion("2024.2.3.0"), distort });
  const { code, json } = await doctor(world, "--json").ended;
  expect(Object.fromEntries(json.checks.map(({ name, ok, detail }) => [name, ok || detail]))).toEqual({
    Release: expect.stringContaining("known faults"),
    Nodes: expect.stringContaining("1 of 2 answer"),
    "Column types": expect.stringContaining("timestamptz by COPY gave"),
    Rollback: expect.stringContaining("left 21,000"),
    Fence: expect.stringContaining("2 committed"),
    "Failed index": expect.stringContaining("passed for built"),
    Speed: expect.stringContaining("some rows were refused"),
    "Key scans": expect.stringContaining("a scan by key saw"),
  });
  expect(code).toBe(1);
  expect(await scratchSchemas(world)).toEqual([]);
});

it("removes its schema when it is interrupted", async () => {
  const world = await newWorld("direct");
  const running = doctor(world);
  await waitFor("the scratch schema", async () => (await scratchSchemas(world)).length > 0);
  expect((await running.stop("SIGINT")).code).not.toBe(0);
  expect(await scratchSchemas(world)).toEqual([]);
});

it("prints the grant that it lacks", async () => {
  const world = await newWorld("direct");
  await world.sql(`CREATE ROLE ${world.name} LOGIN PASSWORD 'secret'`);
  world.to = world.to.replace(/\/\/[^@]*@/, `//${world.name}:secret@`);
  expect(await doctor(world).ended).toMatchObject({
    code: 2,
    log: expect.stringContaining(`GRANT CREATE ON DATABASE ${world.name} TO`),
  });
});
