import { expect, it } from "vitest";
import { newWorld, set, topicsOf, withDatabase } from "../harness/index.ts";
import { LOOPBACK, reservePort } from "../servers/ports.ts";
import { column, insert } from "./results.ts";

const SECRET = "hunter2-secret";
/** A mistake that was retried like a fault in mid-run would then never be reported. */
const RETRY_FOREVER = set({ "migration.retrySeconds": 1_000_000 });

const signedIn = (url: string): string => url.replace(/\/\/([^@/]*@)?/, `//nobody:${SECRET}@`);

it("names the cause and the fix of each mistake promptly, with no secret or stack, and changes nothing", async () => {
  const world = await newWorld("kafka");
  await insert(world, "orders", [{ n: 0 }]);
  await world.sql("CREATE TYPE mood AS ENUM ('glad')");
  const closed = `${LOOPBACK}:${await reservePort()}`;
  const mistakes: [string[], number, RegExp][] = [
    [["--from", `mongodb://me:${SECRET}@${closed}/shop`], 1, /Cannot reach MongoDB.*Check --from/s],
    [["--from", signedIn(world.from)], 1, /refused the login.*password/s],
    [["--from", withDatabase(world.from, `${world.name}x`)], 2, /does not exist.*--from/s],
    [["--to", `postgresql://me:${SECRET}@${closed}/shop`], 1, new RegExp(`${closed}.*--to`, "s")],
    [["--to", signedIn(world.to)], 1, /"nobody".*(user|password)/s],
    [["--to", withDatabase(world.to, "missing")], 1, /"missing" does not exist.*(CREATE DATABASE|Create)/s],
    [["--brokers", closed], 1, new RegExp(`${closed}.*--brokers`, "s")],
    [["--collection", "order"], 2, /no collection "order". Did you mean "orders"/],
    [set({ "mongo.batchSise": 5 }), 2, /mongo\.batchSise.*mongo\.batchSize/s],
    [set({ "mapping.mode": "wide" }), 2, /mapping\.mode.*RELATIONAL/s],
    [set({ "collection.order.mongo.where": "{n: 1}" }), 2, /collection\.order\..*"orders"/s],
    [set({ "mongo.pipeline": "[{$mach: {}}]" }), 2, /\$mach.*mongo\.pipeline/s],
    [set({ "mongo.hint": "nope" }), 2, /hint.*mongo\.hint/s],
    [set({ "table.target.table": "mood" }), 2, /mood.* is a type.*table\.target\.table/s],
    [set({ "transform.file": "missing.js" }), 2, /missing\.js/],
  ];
  for (const [args, expected, message] of mistakes) {
    const { code, log, stdout, stderr } = await world.run("migrate", [...RETRY_FOREVER, ...args]);
    expect.soft([code, log], args.join(" ")).toEqual([expected, expect.stringMatching(message)]);
    expect.soft(stdout + stderr).not.toMatch(new RegExp(`${SECRET}|\\bat .*:\\d+:\\d+\\)|kafkajs|node_modules`));
    expect.soft(log).not.toContain("trying again");
  }
  expect(await topicsOf(world.servers.brokers, world.name)).toEqual([]);
  expect(await column(world, "SELECT tablename FROM pg_tables WHERE schemaname IN ('public', 'mongo2yb')")).toEqual([]);
});
