/**
 * It starts servers of its own.
 * @module-tag slow
 */
import { dirname } from "node:path";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { newWorld, set, type World } from "../harness/index.ts";
import { createAuthority } from "../servers/certificates.ts";
import { type SecureMongoServer, type SecurePostgresServer, startMongo, startPostgres } from "../servers/index.ts";
import { metricsAddress, numbered, numberedRows, rowsOf } from "./small-data.ts";
import { everythingStored } from "./traces.ts";

const PASSWORD = "a%40+/?#@:b";
const ENCODED = encodeURIComponent(PASSWORD);

let mongo: SecureMongoServer;
/** Its certificate is for `localhost`, and not for the address that this stands for. */
let postgres: SecurePostgresServer;
beforeAll(async () => {
  [mongo, postgres] = await Promise.all([
    startMongo({ secure: true }),
    startPostgres({ secure: true, certificateHost: "localhost" }),
  ]);
});
afterAll(() => Promise.all([mongo?.stop(), postgres?.stop()]));

/** Commands sign in with the least rights of docs/security.md, and are not yet given the password. */
async function secureWorld(): Promise<World> {
  const world = await newWorld("kafka", { mongoUri: mongo.uri, targetUrl: `${postgres.url}?sslmode=no-verify` });
  const { name } = world;
  await world.fill("items", 3, numbered);
  await world.db.command({ createUser: name, pwd: PASSWORD, roles: ["read"] });
  await world.sql(`CREATE ROLE ${name} LOGIN PASSWORD '${PASSWORD}'`);
  world.from = `mongodb://${name}@${mongo.members[0]?.address}/${name}?tls=true&tlsCAFile=${mongo.caFile}`;
  world.to = `postgresql://${name}@${new URL(postgres.url).host}/${name}`;
  return world;
}

async function grantLeast(world: World): Promise<void> {
  await world.sql(
    `CREATE SCHEMA mongo2yb AUTHORIZATION ${world.name}; GRANT USAGE, CREATE ON SCHEMA public TO ${world.name}`,
  );
}

const APART = { env: { MONGO2YB_MONGO_PASSWORD: PASSWORD, MONGO2YB_YUGABYTE_PASSWORD: PASSWORD } };
const withPassword = (url: string, password = ENCODED) => url.replace("@", `:${password}@`);

test("a reader and a plain user can plan, follow, verify and cut over, and their password is kept nowhere", async () => {
  const world = await secureWorld();
  const refused = await world.run("plan", [], APART);
  expect(refused.code).toBe(2);
  await world.sql(refused.log.match(/^ {2}(GRANT|CREATE) .*/gm)?.join("\n") ?? "");
  const debug = set({ "log.level": "debug" });
  const inUrls = ["--from", withPassword(world.from), "--to", withPassword(world.to), ...debug];
  const file = world.file("password", `${PASSWORD}\n`);
  const inFiles = [...set({ "mongo.passwordFile": file, "yugabyte.passwordFile": file }), ...debug];

  const plan = await world.succeed("plan", inUrls);
  const migrate = world.start("migrate", ["--follow", ...inUrls, ...set({ "metrics.port": 0 })]);
  await world.untilRows("items", 3);
  await world.fill("items", 1, () => numbered(3));
  await world.untilRows("items", 4);
  const metrics = await (await fetch(`${await metricsAddress(migrate)}/metrics`)).text();
  const verify = await world.succeed("verify", inFiles);
  const cutover = await world.succeed("cutover", debug, APART);
  const followed = await migrate.stop();

  expect(followed.code).toBe(0);
  expect(verify.json.collections).toMatchObject([{ compared: 4, missing: 0, extra: 0, different: 0 }]);
  expect(await rowsOf(world, "items")).toEqual(numberedRows(4));
  const printed = [refused, plan, verify, cutover, followed].map(({ stdout, stderr }) => stdout + stderr);
  const all = [...printed, metrics, await everythingStored(world)].join("\n");
  expect(all).toContain(world.from.split("@")[1]);
  for (const spelling of [PASSWORD, ENCODED]) expect(all).not.toContain(spelling);
});

test("a table of someone else's needs only the rights on its rows, and plan says so if they are missing", async () => {
  const world = await secureWorld();
  world.brokers = undefined;
  await world.sql(
    `CREATE SCHEMA mongo2yb AUTHORIZATION ${world.name}; CREATE TABLE items (id text PRIMARY KEY, doc jsonb)`,
  );
  await world.sql(`GRANT SELECT ON items TO ${world.name}`);
  const refused = await world.run("plan", [], APART);
  expect(refused.log).toContain(`GRANT INSERT, UPDATE, DELETE ON "public"."items" TO "${world.name}";`);
  expect(refused.code).toBe(2);
  await world.sql(`GRANT INSERT, UPDATE, DELETE ON items TO ${world.name}`);
  await world.succeed("migrate", [], APART);
  expect(await rowsOf(world, "items")).toEqual(numberedRows(3));
});

test("losing the right to read in mid-run fails with the server's reason, and the job goes on once it is back", async () => {
  const world = await secureWorld();
  world.brokers = undefined;
  await grantLeast(world);
  await world.fill("items", 2997, (index) => numbered(index + 3));
  const migrate = world.start("migrate", set({ "mongo.maxDocsPerSecond": 100, "mongo.batchSize": 20 }), APART);
  await world.untilRows("items", 1);
  await world.db.command({ revokeRolesFromUser: world.name, roles: ["read"] });

  const { code, json } = await migrate.ended;
  expect(json.error.message).toMatch(
    new RegExp(`^MongoDB refused: not authorized on ${world.name}.*\n.*\`read\` role`),
  );
  expect(code).toBe(1);

  await world.db.command({ grantRolesToUser: world.name, roles: ["read"] });
  await world.succeed("migrate", [], APART);
  expect(await rowsOf(world, "items")).toEqual(numberedRows(3000));
});

test("a wrong password, authority or protocol is named without the password", async () => {
  const world = await secureWorld();
  world.brokers = undefined;
  const { caFile } = await createAuthority(dirname(world.file("here")));
  const mistakes: [string[], RegExp][] = [
    [["--from", withPassword(world.from, "not-this-one")], /MongoDB at .* refused the login/],
    [["--from", world.from.replace(mongo.caFile, caFile)], /certificate.*\n.*tlsCAFile/],
    [["--from", world.from.replace(/\?.*/, "")], /add tls=true/],
    [["--to", withPassword(world.to, "not-this-one")], /password authentication failed.*\nCheck the user and password/],
    [["--to", withPassword(world.to, "not-this/one#")], /./],
    [["--from", withPassword(world.from, "not-this/one#")], /./],
  ];
  await Promise.all(
    mistakes.map(async ([args, message]) => {
      const { json, stdout, stderr } = await world.run("migrate", args, APART);
      expect(json.error.message).toMatch(message);
      expect(stdout + stderr).not.toContain("not-this");
    }),
  );
});

const CONNECTS = /^There is no job/;

test.each<[string, string, string, RegExp]>([
  ["disable", "127.0.0.1", "", /no encryption|SSL off/],
  ["allow", "127.0.0.1", "", CONNECTS],
  ["prefer", "127.0.0.1", "", CONNECTS],
  ["prefer", "127.0.0.1", "another", /No secure connection/],
  ["require", "127.0.0.1", "", CONNECTS],
  ["require", "127.0.0.1", "right", CONNECTS],
  ["require", "127.0.0.1", "another", /No secure connection/],
  ["verify-ca", "127.0.0.1", "right", CONNECTS],
  ["verify-ca", "127.0.0.1", "another", /No secure connection/],
  ["verify-ca", "127.0.0.1", "", /verify-ca needs/],
  ["verify-full", "localhost", "right", CONNECTS],
  ["verify-full", "127.0.0.1", "right", /No secure connection.*does not match/],
  ["verify-full", "localhost", "system", /No secure connection/],
  ["require", "no TLS", "", /does not support SSL/],
  ["prefer", "no TLS", "system", /does not support SSL/],
])(
  "sslmode=%s to %s with the authority '%s' means what it does to libpq",
  async (sslmode, host, authority, outcome) => {
    const world = await newWorld("direct");
    const home = dirname(world.file("here"));
    const url = new URL(host === "no TLS" ? inject("servers").targetUrl : postgres.url.replace("127.0.0.1", host));
    const roots: Record<string, string> = { right: postgres.caFile, system: "system" };
    const root = authority === "another" ? (await createAuthority(home)).caFile : roots[authority];
    url.search = `sslmode=${sslmode}${root ? `&sslrootcert=${root}` : ""}`;
    const { json } = await world.run("status", ["--to", url.href], { env: { HOME: home } });
    expect(json.error.message).toMatch(outcome);
  },
);

test("PGSSLMODE is honoured, so a connection is not weaker than psql's", async () => {
  const world = await newWorld("direct");
  const { json } = await world.run("status", [], { env: { PGSSLMODE: "require" } });
  expect(json.error.message).toMatch(/does not support SSL/);
});
