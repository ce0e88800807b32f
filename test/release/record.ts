// npx tsx test/release/record.ts CHECKOUT
// Has a built clone of a release write the fixtures that later ones must open. Needs pg_dump. Name a MongoDB whose
// clock is in the past in TEST_MONGO_URI (faketime does that), since no server can read from a time in its future.
import { execFileSync } from "node:child_process";
import { copyFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { Decimal128, type Document, ObjectId } from "mongodb";
import { waitFor } from "../harness/wait-for.ts";
import { set, type TransportKind, World, withDatabase } from "../harness/world.ts";
import { provideServers } from "../servers/index.ts";
import { fixturePath, saveFixture } from "./fixture.ts";
import { surfaceOf } from "./surface.ts";

const checkout = resolve(process.argv[2] ?? ".");
const release = execFileSync("git", ["-C", checkout, "rev-parse", "--short=7", "HEAD"], { encoding: "utf8" }).trim();
const command = join(checkout, "dist/main.js");
const servers = await provideServers();

function order(n: number): Document {
  return {
    _id: new ObjectId(n.toString(16).padStart(24, "0")),
    n,
    total: Decimal128.fromString(`${n}.90`),
    at: new Date(n * 86_400_000),
    items: [{ sku: `s${n}` }, { sku: "gift" }],
  };
}

async function inWorld(name: string, transport: TransportKind, work: (world: World) => Promise<void>): Promise<void> {
  const world = await World.named(name, servers, transport);
  await work(world).finally(() => world.dispose());
}

async function halfDone(world: World): Promise<void> {
  await world.fill("orders", 30, order);
  const slowly = set({ "mongo.maxDocsPerSecond": 10, "mongo.partition.strategy": "single", "kafka.partitions": 2 });
  await world.run("migrate", slowly, { command, strike: { step: "committed", nth: 12 } });
  await saveFixture(release, world);
}

async function followed(world: World): Promise<void> {
  await world.fill("orders", 10, order);
  const orders = world.db.collection("orders");
  await orders.createIndex({ n: 1 }, { unique: true });
  const settings = set({ "mapping.mode": "RELATIONAL", "kafka.partitions": 2 });
  const follower = world.start("migrate", ["--follow", ...settings], { command });
  await world.untilRows("orders", 10);
  await world.sql("ALTER TABLE orders ADD CONSTRAINT small CHECK (n < 100)");
  await orders.deleteOne({ n: 1 });
  await orders.updateOne({ n: 2 }, { $set: { note: "unforeseen" } });
  await orders.updateOne({ n: 3 }, { $set: { n: 300 } });
  await waitFor("the dead letter", () => world.count("mongo2yb.dead_letters"));
  // Only a position that lies between events can be resumed on another server.
  await world.mongo.db("elsewhere").collection("ticks").insertOne({});
  await world.succeed("status", [], { command });
  await follower.stop();
  await saveFixture(release, world);
}

async function tenants(world: World): Promise<void> {
  const second = `${world.name}_b`;
  await world.fill("orders", 5, order);
  await world.mongo.db(second).collection("orders").insertMany([10, 11, 12].map(order));
  await world.succeed("migrate", [], { command });
  const joining = ["--job", second, "--from", withDatabase(world.from, second)];
  await world.succeed("migrate", [...joining, ...set({ "yugabyte.copyReplace": true })], { command });
  await saveFixture(release, world, [world.name, second]);
  await world.mongo.db(second).dropDatabase();
}

try {
  await inWorld("half_kafka", "kafka", halfDone);
  await inWorld("half_direct", "direct", halfDone);
  await inWorld("followed", "kafka", followed);
  await inWorld("tenants", "direct", tenants);
  await inWorld("surface", "kafka", async (world) => {
    writeFileSync(
      fixturePath(release, "surface.json"),
      `${JSON.stringify(await surfaceOf(checkout, world), null, 1)}\n`,
    );
  });
  copyFileSync(join(checkout, "dist/types/library/types.d.ts"), fixturePath(release, "types.d.ts"));
} finally {
  await servers.stop();
}
