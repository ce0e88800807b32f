import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";
import type { Db } from "mongodb";
import { MEASURE_MEMORY, peakMegabytes } from "../test/faults/memory.ts";
import type { Running } from "../test/harness/command.ts";
import { waitFor } from "../test/harness/wait-for.ts";
import { set, TRANSPORTS, type TransportKind, World } from "../test/harness/world.ts";
import { cpuSecondsOf, serverCpuSeconds } from "./cpu-time.ts";
import { secondsOf } from "./following.ts";
import { MEMORY_MB } from "./memory.ts";
import { judge } from "./race.ts";
import type { Rig } from "./rig.ts";

const USERS = 200_000;
const ORDERS_EACH = 5;
const SINGLE_WRITES = 200;
const REST_MS = 50;
const POLL_MS = 2;
const LONGEST_WAIT_MS = 900_000;

interface Figures {
  snapshotSeconds: number;
  p95Ms: number;
  parentsPerSecond: number;
  backlogCpuSeconds: number;
  postgresCpuSeconds: number;
  mongoCpuSeconds: number;
  transactionSeconds: number;
  peakMb: number;
}

/** With one partition, all before the last write is there when that is. */
async function untilApplied(world: World, to: Db, follower: Running): Promise<void> {
  await world.sql("INSERT INTO users (id) SELECT max(id) + 1 FROM users");
  const [{ last }] = await world.sql("SELECT max(id) AS last FROM users");
  await waitFor(
    "the last write",
    async () => !follower.isRunning || (await to.collection("users").findOne({ _id: last })),
    LONGEST_WAIT_MS,
  );
  assert.ok(follower.isRunning, follower.log);
}

async function measure({ servers, command, scale }: Rig, transport: TransportKind): Promise<Figures> {
  const world = await World.create(servers, transport);
  const to = world.reverse();
  const users = Math.ceil(USERS * scale);
  const follow = (): Running =>
    world.start("migrate", ["--follow", ...set({ "collection.users.embed.orders": "orders", "kafka.partitions": 1 })], {
      command,
      ...MEASURE_MEMORY,
    });
  try {
    await world.sql(`
      CREATE TABLE users AS SELECT n AS id, 'user ' || n AS name, n || '@example.com' AS email, timestamp '2026-01-01' AS since
        FROM generate_series(1, ${users}) n;
      CREATE TABLE orders AS SELECT n AS id, 1 + n / ${ORDERS_EACH} AS user_id, 'Desk lamp' AS product, 1 AS quantity, 19.90 AS price
        FROM generate_series(0, ${users * ORDERS_EACH - 1}) n;
      ALTER TABLE users ADD PRIMARY KEY (id);
      ALTER TABLE orders ADD PRIMARY KEY (id), ADD FOREIGN KEY (user_id) REFERENCES users, REPLICA IDENTITY FULL;
      CREATE INDEX ON orders (user_id);
      ANALYZE`);
    let follower = follow();
    const snapshotSeconds = await secondsOf(() =>
      waitFor(
        "the snapshot",
        async () => (await to.collection("users").estimatedDocumentCount()) === users,
        LONGEST_WAIT_MS,
      ),
    );

    const times: number[] = [];
    for (let write = 1; write <= SINGLE_WRITES; write++) {
      await setTimeout(REST_MS + (write % 10) * 7);
      const user = 1 + (write % users);
      times.push(
        await secondsOf(async () => {
          await world.sql("INSERT INTO orders VALUES ($1, $2)", [-write, user]);
          while (!(await to.collection<{ _id: number }>("users").findOne({ _id: user, "orders.id": -write })))
            await setTimeout(POLL_MS);
        }),
      );
    }
    const p95Ms = (times.sort((a, b) => a - b)[Math.ceil(0.95 * SINGLE_WRITES) - 1] as number) * 1000;
    await follower.stop();

    for (let from = 0; from < users; from += 1000)
      await world.sql(
        `UPDATE orders SET quantity = 2 WHERE id % ${ORDERS_EACH} = 0 AND user_id - 1 BETWEEN ${from} AND ${from + 999}`,
      );
    const before = serverCpuSeconds();
    follower = follow();
    const parentsPerSecond = users / (await secondsOf(() => untilApplied(world, to, follower)));
    const backlogCpuSeconds = cpuSecondsOf(follower.child.pid as number);
    const after = serverCpuSeconds();

    await world.sql("UPDATE orders SET quantity = 3");
    const transactionSeconds = await secondsOf(() => untilApplied(world, to, follower));
    await world.succeed("verify", [], { command });
    return {
      snapshotSeconds,
      p95Ms,
      parentsPerSecond,
      backlogCpuSeconds,
      postgresCpuSeconds: after.postgres - before.postgres,
      mongoCpuSeconds: after.mongodb - before.mongodb,
      transactionSeconds,
      peakMb: peakMegabytes(await follower.stop()),
    };
  } finally {
    await world.dispose();
  }
}

export async function sql(rig: Rig): Promise<void> {
  const runs: Figures[] = [];
  for (const transport of TRANSPORTS) runs.push(await measure(rig, transport));
  const row = (title: string, field: keyof Figures, digits: number): string =>
    `| ${title} | ${runs.map((run) => run[field].toFixed(digits)).join(" | ")} |`;
  console.log(
    [
      `\n### ${Math.ceil(USERS * rig.scale).toLocaleString("en")} users with ${ORDERS_EACH} orders each, from SQL into MongoDB\n`,
      "| | Through Kafka | No Kafka |\n|---|---|---|",
      row("The snapshot, seconds", "snapshotSeconds", 1),
      row("One write at the 95th percentile, ms", "p95Ms", 0),
      row("A backlog, parents a second", "parentsPerSecond", 0),
      row("Our CPU seconds for that backlog", "backlogCpuSeconds", 1),
      row("PostgreSQL's", "postgresCpuSeconds", 1),
      row("MongoDB's", "mongoCpuSeconds", 1),
      row("One transaction of all orders, seconds", "transactionSeconds", 1),
      row("Peak MB", "peakMb", 0),
      "",
    ].join("\n"),
  );
  judge("One write at the 95th percentile, ms", Math.max(...runs.map(({ p95Ms }) => p95Ms)), "at most", 100);
  judge("Parents a second", Math.min(...runs.map(({ parentsPerSecond }) => parentsPerSecond)), "at least", 10_000);
  judge("Peak MB", Math.max(...runs.map(({ peakMb }) => peakMb)), "at most", MEMORY_MB);
}
