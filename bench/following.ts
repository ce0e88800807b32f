import { setTimeout } from "node:timers/promises";
import type { AnyBulkWriteOperation, Collection } from "mongodb";
import type { Running } from "../test/harness/command.ts";
import { withAdmin } from "../test/harness/kafka.ts";
import { waitFor } from "../test/harness/wait-for.ts";
import { World } from "../test/harness/world.ts";
import { diceOf, type Order, orderOf } from "../test/live/random-orders.ts";
import type { ServerAddresses } from "../test/servers/index.ts";
import { cpuSecondsOf, type ServerSeconds, serverCpuSeconds } from "./cpu-time.ts";

const WRITES_AT_ONCE = 5000;
const POLL_MS = 2;
/** Between single writes, so that each finds the follower at rest. */
const REST_MS = 50;
const LONGEST_WAIT_MS = 600_000;
export interface FollowingSize {
  changes: number;
  singleWrites: number;
  idleSeconds: number;
}

export interface FollowingFigures {
  /** From just before a write is sent until a query of the target returns it. */
  visibility: { writes: number; medianMs: number; p95Ms: number };
  /** Changes a second. Ours count from the start of the process until the last change is in the target. */
  backlog: { changes: number; seconds: number; rate: number; cpuSeconds: ServerSeconds & { ours: number } };
  /** `coreShare` is 1 for a whole core. The job log's records are those that Kafka holds afterwards. */
  idle: { seconds: number; coreShare: number; jobLogRecords: number };
}

/** Measures `migrate --follow` through Kafka. `command` is the entry file to run. */
export async function measureFollowing(
  servers: ServerAddresses,
  command: string,
  { changes, singleWrites, idleSeconds }: FollowingSize,
): Promise<FollowingFigures> {
  const world = await World.create(servers, "kafka");
  try {
    const orders = world.db.collection<Order>("orders");
    const roll = diceOf(1);
    await world.fill("orders", changes, (id) => orderOf(id, roll));
    await world.succeed("migrate", [], { command });

    const rows = await writeBacklog(orders, changes);
    const before = serverCpuSeconds();

    const startedAt = performance.now();
    const follower = world.start("migrate", ["--follow"], { command });
    await untilApplied(world, follower, changes);
    const seconds = (performance.now() - startedAt) / 1000;
    const rate = changes / seconds;
    const { postgres, mongodb, kafka } = serverCpuSeconds();
    const cpuSeconds = {
      postgres: postgres - before.postgres,
      mongodb: mongodb - before.mongodb,
      kafka: kafka - before.kafka,
      ours: cpuSecondsOf(follower.child.pid as number),
    };
    if ((await world.count("orders")) !== rows) throw new Error("The backlog left the wrong number of rows");

    const visibility = await measureVisibility(world, orders, singleWrites);
    const idle = await measureIdle(world, follower, idleSeconds);
    await world.succeed("verify", [], { command });
    return { visibility, backlog: { changes, seconds, rate, cpuSeconds }, idle };
  } finally {
    await world.dispose();
  }
}

export async function secondsOf(work: () => Promise<unknown>): Promise<number> {
  const startedAt = performance.now();
  await work();
  return (performance.now() - startedAt) / 1000;
}

/**
 * Half updates, a quarter inserts and a quarter deletes, each of another document, so that the follower can fold
 * none together. Returns how many documents there are then.
 */
async function writeBacklog(orders: Collection<Order>, changes: number): Promise<number> {
  const roll = diceOf(2);
  const changeOf = (_id: number): AnyBulkWriteOperation<Order> => {
    if (_id % 2 === 0) return { updateOne: { filter: { _id }, update: { $inc: { total: 1 } } } };
    return _id % 4 === 1
      ? { insertOne: { document: orderOf(changes + _id, roll) } }
      : { deleteOne: { filter: { _id } } };
  };
  for (let from = 0; from < changes; from += WRITES_AT_ONCE) {
    const writes = Array.from({ length: Math.min(WRITES_AT_ONCE, changes - from) }, (_, index) =>
      changeOf(from + index),
    );
    await orders.bulkWrite(writes, { ordered: false });
  }
  return orders.countDocuments();
}

/** The checkpoints count changes in the transaction that applies them, and cost far less to ask than the table. */
async function untilApplied(world: World, follower: Running, changes: number): Promise<void> {
  const applied = "SELECT sum((tally::jsonb->>'changes')::integer) >= $1 AS done FROM mongo2yb.checkpoints";
  const isOver = async (): Promise<boolean> => !follower.isRunning || (await world.sql(applied, [changes]))[0].done;
  await waitFor("the backlog", isOver, LONGEST_WAIT_MS);
  if (!follower.isRunning) throw new Error(`The follower ended:\n${follower.log}`);
}

async function measureVisibility(
  world: World,
  orders: Collection<Order>,
  writes: number,
): Promise<FollowingFigures["visibility"]> {
  const roll = diceOf(3);
  const times: number[] = [];
  for (let id = -1; id >= -writes; id--) {
    await setTimeout(REST_MS + roll(REST_MS));
    const startedAt = performance.now();
    await orders.insertOne(orderOf(id, roll));
    while ((await world.sql("SELECT FROM orders WHERE id = $1", [String(id)])).length === 0) {
      if (performance.now() - startedAt > LONGEST_WAIT_MS) throw new Error("A write never reached the target");
      await setTimeout(POLL_MS);
    }
    times.push(performance.now() - startedAt);
  }
  times.sort((a, b) => a - b);
  const percentile = (share: number): number => times[Math.ceil(share * writes) - 1] as number;
  return { writes, medianMs: percentile(0.5), p95Ms: percentile(0.95) };
}

async function measureIdle(world: World, follower: Running, seconds: number): Promise<FollowingFigures["idle"]> {
  const pid = follower.child.pid as number;
  const before = cpuSecondsOf(pid);
  const waited = await secondsOf(() => setTimeout(seconds * 1000));
  const coreShare = (cpuSecondsOf(pid) - before) / waited;
  const offsets = await withAdmin(world.servers.brokers, (admin) =>
    Promise.all(["plan", "progress"].map((name) => admin.fetchTopicOffsets(`${world.name}.${name}`))),
  );
  const jobLogRecords = offsets.flat().reduce((sum, { low, high }) => sum + Number(high) - Number(low), 0);
  return { seconds, coreShare, jobLogRecords };
}
