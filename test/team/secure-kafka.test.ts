/**
 * It starts a broker of its own.
 * @module-tag slow
 */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { type AddressInfo, createServer as createTcpServer } from "node:net";
import { dirname } from "node:path";
import { pipeline } from "node:stream";
import { text } from "node:stream/consumers";
import { connect as connectTls } from "node:tls";
import kafkajs from "kafkajs";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import { newWorld, set, topicsOf, type World, waitFor, withAdmin } from "../harness/index.ts";
import { createAuthority } from "../servers/certificates.ts";
import { type SecureKafkaServer, startKafka } from "../servers/index.ts";
import { numbered, numberedRows, rowsOf } from "./small-data.ts";
import { everythingStored, tablesOf } from "./traces.ts";

const { AclOperationTypes, AclPermissionTypes, AclResourceTypes, ResourcePatternTypes } = kafkajs;
type Right = keyof typeof AclOperationTypes;

// These are the lists in docs/security.md.
const EXTRACTOR: Right[] = ["CREATE", "READ", "WRITE", "DESCRIBE_CONFIGS"];
const LOADER: Right[] = ["READ"];

let kafka: SecureKafkaServer;
beforeAll(async () => {
  kafka = await startKafka({ secure: true, authorizer: true });
});
afterAll(() => kafka?.stop());

async function allow(world: World, topics: Right[], groups: Right[], principal = "User:app"): Promise<void> {
  const entry = (resourceType: number) => (right: Right) => ({
    resourceType,
    resourceName: `${world.name}.`,
    resourcePatternType: ResourcePatternTypes.PREFIXED,
    principal,
    host: "*",
    operation: AclOperationTypes[right],
    permissionType: AclPermissionTypes.ALLOW,
  });
  const acl = [...topics.map(entry(AclResourceTypes.TOPIC)), ...groups.map(entry(AclResourceTypes.GROUP))];
  await withAdmin(kafka.brokers, async (admin) => {
    await admin.createAcls({ acl });
    for (const filter of acl) await waitFor("the ACL", async () => (await admin.describeAcls(filter)).resources.length);
  });
}

async function secureWorld(): Promise<World> {
  const world = await newWorld("kafka", { brokers: kafka.brokers });
  world.brokers = kafka.saslBrokers;
  await world.fill("items", 3, numbered);
  return world;
}

function login(mechanism = "scram-sha-512", more: Record<string, string> = {}): string[] {
  return set({
    "kafka.ssl.ca": kafka.caFile,
    "kafka.sasl.mechanism": mechanism,
    "kafka.sasl.username": kafka.username,
    "kafka.sasl.password": kafka.password,
    ...more,
  });
}

function certificate(): string[] {
  const files = { "kafka.ssl.ca": kafka.caFile, "kafka.ssl.cert": kafka.certFile, "kafka.ssl.key": kafka.keyFile };
  return ["--brokers", kafka.clientCertificateBrokers, ...set(files)];
}

test("each role works with just its documented rights, over SCRAM and by client certificate", async () => {
  const world = await secureWorld();
  await allow(world, EXTRACTOR, ["READ"]);
  await allow(world, LOADER, ["READ"], "User:CN=app");
  const debug = set({ "log.level": "debug" });

  const runs = [
    await world.succeed("plan", login()),
    await world.succeed("extract", [...login(), ...debug]),
    await world.succeed("load", [...certificate(), ...debug]),
    await world.succeed("status", certificate()),
  ];

  expect(await rowsOf(world, "items")).toEqual(numberedRows(3));
  expect(runs.map(({ stdout, stderr }) => stdout + stderr) + (await everythingStored(world))).not.toContain(
    kafka.password,
  );
  const denied = await world.run("clean", [...login(), "--yes"]);
  expect(denied).toMatchObject({ code: 1, log: expect.stringMatching(/docs\/security.md|Delete right/) });
  await allow(world, ["DELETE"], ["DELETE"]);
  expect((await world.succeed("clean", [...login(), "--yes"])).json.groups).toHaveLength(2);
  expect(await topicsOf(kafka.brokers, world.name)).toEqual([]);
});

test("PLAIN, SCRAM-SHA-256 and OAUTHBEARER sign in, with a fixed token or one from an endpoint", async () => {
  const world = await secureWorld();
  await allow(world, EXTRACTOR, ["READ"]);
  const asked = new Set<string>();
  const endpoint = createServer(async (request, response) => {
    asked.add(`${request.headers.authorization} ${await text(request)}`);
    response.end(JSON.stringify({ access_token: kafka.oauthToken }));
  });
  await once(endpoint.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void endpoint.close());

  await world.succeed("extract", login("plain"));
  await world.succeed("status", login("scram-sha-256"));
  await world.succeed("status", login("oauthbearer", { "kafka.sasl.token": kafka.oauthToken }));
  await world.succeed(
    "load",
    login("oauthbearer", {
      "kafka.sasl.tokenEndpoint": `http://127.0.0.1:${(endpoint.address() as AddressInfo).port}/token`,
      "kafka.sasl.clientId": "loader",
      "kafka.sasl.clientSecret": "hush",
      "kafka.sasl.scope": "kafka",
    }),
  );

  expect(await rowsOf(world, "items")).toEqual(numberedRows(3));
  expect([...asked]).toEqual([`Basic ${btoa("loader:hush")} grant_type=client_credentials&scope=kafka`]);
});

test("OAUTHBEARER sends its extensions", async () => {
  const world = await secureWorld();
  await allow(world, EXTRACTOR, ["READ"]);
  const [host, port] = kafka.saslBrokers.split(":");
  // It adds the TLS, so that it can read what the client sends.
  let sent = "";
  const bridge = createTcpServer((client) => {
    const broker = connectTls({ host, port: Number(port), ca: readFileSync(kafka.caFile) });
    pipeline(client, broker, client, () => {});
    client.on("data", (chunk) => {
      sent += chunk.toString("latin1");
    });
  });
  await once(bridge.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void bridge.close());
  world.brokers = `127.0.0.1:${(bridge.address() as AddressInfo).port}`;
  const { log } = await world.run(
    "status",
    set({
      "kafka.sasl.mechanism": "oauthbearer",
      "kafka.sasl.token": kafka.oauthToken,
      "kafka.sasl.extensions": "logicalCluster=lkc-1,identityPoolId=pool-2",
    }),
  );
  expect(log).toContain("There is no job");
  expect(sent).toContain("\x01logicalCluster=lkc-1\x01identityPoolId=pool-2\x01");
});

test("without the right to create topics, it prints what to ask for and then uses those", async () => {
  const world = await secureWorld();
  await allow(world, EXTRACTOR.slice(1), ["READ"]);
  expect((await world.run("plan", login())).code).toBe(2);
  const refused = await world.run("migrate", login());
  expect(refused.code).toBe(2);
  expect(await tablesOf(world)).toEqual([]);

  const topics = [...refused.log.matchAll(/kafka-topics.sh .*--topic (\S+) --partitions (\d+)(.*)/g)].map(
    ([, topic = "", partitions, options = ""]) => ({
      topic,
      // An administrator may well give a data topic more than was asked for.
      numPartitions: topic.endsWith(".items") ? 3 : Number(partitions),
      configEntries: [...options.matchAll(/--config (\S+)=(\S+)/g)].map(([, name = "", value = ""]) => ({
        name,
        value,
      })),
    }),
  );
  expect(topics.map(({ topic }) => topic)).toEqual(
    ["plan", "progress", `${world.name}.items`].map((end) => `${world.name}.${end}`),
  );
  await withAdmin(kafka.brokers, (admin) => admin.createTopics({ topics, waitForLeaders: false }));

  await world.succeed("migrate", login());
  expect(await rowsOf(world, "items")).toEqual(numberedRows(3));
});

test("plan finds out that the right to the groups is missing", async () => {
  const world = await secureWorld();
  await allow(world, EXTRACTOR, []);
  expect(await world.run("plan", login())).toMatchObject({ code: 1, log: expect.stringContaining("docs/security.md") });
});

const MISTAKES: [string, (world: World) => string[] | Promise<string[]>, RegExp][] = [
  ["a wrong password", () => login("scram-sha-512", { "kafka.sasl.password": "not-this-one" }), /refused the login/],
  ["a wrong token", () => login("oauthbearer", { "kafka.sasl.token": "not-this-one" }), /refused the login/],
  [
    "another authority",
    async (world) => login("plain", { "kafka.ssl.ca": (await createAuthority(dirname(world.file("here")))).caFile }),
    /TLS handshake.*\nSet kafka.ssl.ca/,
  ],
  ["plaintext to a TLS port", () => [], /set kafka.ssl/],
  ["TLS to a plaintext port", () => ["--brokers", kafka.brokers, ...login()], /remove kafka.ssl/],
  ["no login", () => set({ "kafka.ssl.ca": kafka.caFile }), /kafka.sasl/],
  [
    "no client certificate",
    () => ["--brokers", kafka.clientCertificateBrokers, ...set({ "kafka.ssl.ca": kafka.caFile })],
    /kafka.ssl.cert/,
  ],
  ["no rights", () => login(), /docs\/security.md/],
];

test.each(MISTAKES)("%s gets a message that names the fix", async (_, args, message) => {
  const world = await secureWorld();
  const { code, json, stderr } = await world.run("extract", await args(world));
  expect(json.error.message).toMatch(message);
  expect(stderr).not.toMatch(/not-this-one|kafka-test-secret|KafkaJS|\\n +at /);
  expect(code).toBe(1);
});
