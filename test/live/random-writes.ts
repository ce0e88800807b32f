import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import type { Running, RunOptions } from "../harness/command.ts";
import { waitFor } from "../harness/wait-for.ts";
import { set, TRANSPORTS, type TransportKind, World } from "../harness/world.ts";
import type { ServerAddresses } from "../servers/index.ts";
import { FOLLOW, ONE_WORKER, stopCleanly } from "./mirror.ts";
import {
  type Dice,
  diceOf,
  MODES,
  type Mode,
  type Order,
  orderOf,
  ordersInTarget,
  writeAtRandom,
} from "./random-orders.ts";

const DOCUMENTS = 1500;
const IDS = 1800;
const WRITES_PER_ROUND = 4;
const PAUSE_MS = 25;
const EXTRACTOR_STEPS = ["read", "published", "progressRecorded"];
const LOADER_STEPS = ["fenced", "rowsWritten", "committed"];

export interface RandomWritesChoice {
  mode?: Mode;
  transport?: TransportKind;
}

/**
 * Writes at random while a job copies and follows, kills its processes, and cuts over. Throws unless the tables then
 * equal the source, and do so again after a replay. Six seeds in a row cover every mode on both transports.
 */
export async function randomWritesCase(
  servers: ServerAddresses,
  seed: number,
  {
    mode = MODES[seed % MODES.length] as Mode,
    transport = TRANSPORTS[seed % 2] as TransportKind,
  }: RandomWritesChoice = {},
): Promise<void> {
  const world = await World.create(servers, transport);
  try {
    await play(world, mode, seed);
  } catch (error) {
    throw new Error(`Random writes with seed ${seed} (${mode}, ${transport}): ${error}`, { cause: error });
  } finally {
    await world.dispose();
  }
}

async function play(world: World, mode: Mode, seed: number): Promise<void> {
  const roll = diceOf(seed);
  const orders = world.db.collection<Order>("orders");
  await world.fill("orders", DOCUMENTS, (id) => orderOf(id, roll));
  await orders.createIndex({ total: 1 });
  // The limit stretches the snapshot over the first kills.
  const settings = set({
    "mapping.mode": mode,
    "kafka.partitions": 3,
    "mongo.partition.count": 4,
    "mongo.maxDocsPerSecond": 500,
  });
  const roles: [string, string[][]][] = world.brokers
    ? [
        ["extract", [EXTRACTOR_STEPS]],
        ["load", [LOADER_STEPS]],
      ]
    : [["migrate", [EXTRACTOR_STEPS, LOADER_STEPS]]];

  const writer = keepWriting(world, diceOf(seed + 1));
  const followers = await Promise.all(
    roles.map(async ([command, lives]) => {
      const strikes = lives.map((steps) => ({ step: steps[roll(steps.length)] as string, nth: 2 + roll(12) }));
      for (const strike of strikes) await dieAt(world, command, [...FOLLOW, ...settings], strike);
      return world.start(command, [...FOLLOW, ...settings]);
    }),
  )
    .then((started) => untilChangesFlow(world, started))
    .finally(writer.stop);

  const { json } = await world.succeed("cutover");
  const expected = await orders.find().sort({ _id: 1 }).toArray();
  assert.equal(json.safe, true);
  assert.equal(json.collections[0].compared, expected.length);
  await assertTables(world, mode, expected);
  for (const follower of followers) await stopCleanly(follower);
  if (!world.brokers) return;
  const replayed = await world.succeed("load", ["--replay", "--yes", ...ONE_WORKER]);
  assert.equal(replayed.json.collections[0].written, expected.length);
  await assertTables(world, mode, expected);
}

async function dieAt(world: World, command: string, args: string[], strike: RunOptions["strike"]): Promise<void> {
  const running = world.start(command, args, { strike });
  await running.logs("struck at");
  await running.ended;
}

/** Waits until the last processes have carried a change all the way, so that they too work amid writes. */
async function untilChangesFlow(world: World, followers: Running[]): Promise<Running[]> {
  await world.db.collection<Order>("orders").insertOne(orderOf(-1, diceOf(0)));
  const hasEnded = (): boolean => followers.some(({ isRunning }) => !isRunning);
  await waitFor("a change to arrive", async () => hasEnded() || (await world.count("orders WHERE id = '-1'")) === 1);
  assert.ok(!hasEnded(), followers.map(({ log }) => log).join("\n"));
  return followers;
}

/** Some rounds are transactions, and some of those are given up. */
function keepWriting(world: World, roll: Dice): { stop(): Promise<void> } {
  const orders = world.db.collection<Order>("orders");
  let stopped = false;
  const writing = world.mongo.withSession(async (session) => {
    while (!stopped) {
      if (roll(2) === 0) session.startTransaction();
      for (let count = 0; count < WRITES_PER_ROUND; count++) await writeAtRandom(orders, IDS, roll, session);
      if (session.inTransaction()) await (roll(5) === 0 ? session.abortTransaction() : session.commitTransaction());
      // Paced, to leave the cores to the job.
      await setTimeout(PAUSE_MS);
    }
  });
  writing.catch(() => {});
  return {
    stop: () => {
      stopped = true;
      return writing;
    },
  };
}

async function assertTables(world: World, mode: Mode, expected: Order[]): Promise<void> {
  assert.deepEqual(await ordersInTarget(world, mode), expected);
  // A child row without a parent would not show above.
  if (mode === "RELATIONAL")
    assert.equal(await world.count("orders_items"), expected.flatMap(({ items }) => items).length);
}
