import assert from "node:assert/strict";
import type { Running } from "../../harness/command.ts";
import { waitFor } from "../../harness/wait-for.ts";
import { createHold, startFaultProxy } from "../../proxies/index.ts";
import type { Migration } from "../migration.ts";
import { type FaultCase, intoMongo, SHORT_TRANSACTIONS, type Trial } from "../trial.ts";

async function extracted(trial: Trial): Promise<Migration> {
  const settings = { "yugabyte.insertMode": "COPY", "mongo.maxDocsPerSecond": undefined };
  const migration = await trial.migration({ settings: { ...settings, ...(trial.quick && SHORT_TRANSACTIONS) } });
  await migration.completes(migration.start("extract"));
  return migration;
}

/** Another loader finishes the job. The frozen one then wakes, and must leave every row and checkpoint as it is. */
async function takeOver(trial: Trial, migration: Migration, frozen: Running, onWake?: () => void): Promise<void> {
  const { results } = migration;
  await migration.assertUnfinished();
  const other = migration.start("load");
  const seconds = await migration.secondsUntilRows(migration.total);
  trial.notes.push(`taken over and finished in ${seconds} s`);
  await migration.completes(other);
  assert.ok(frozen.isRunning, "the frozen loader ended, so nothing had to be taken from it");

  // Every write moves a checkpoint first.
  const state = async () => ({
    checkpoints: await results.checkpoints(),
    rows: await results.rows(),
  });
  const before = await state();
  onWake?.();
  frozen.child.kill("SIGCONT");
  await migration.completes(frozen);
  assert.deepEqual(await state(), before);
  await migration.prove();
}

const inTransaction: FaultCase = {
  name: "frozen-loader",
  guarantee: "a loader frozen inside a transaction is taken over, and writes nothing stale on waking",
  transports: ["kafka"],
  async run(trial) {
    const migration = await extracted(trial);
    const step = trial.choose(["fenced", "rowsWritten"] as const);
    await takeOver(trial, migration, await migration.freezeAt("load", step, trial.random.between(2, 15)));
  },
};

const inCopy: FaultCase = {
  name: "frozen-in-copy",
  guarantee: "a loader frozen halfway through its COPY data, where no server timeout fires, is taken over too",
  transports: ["kafka"],
  async run(trial) {
    const migration = await extracted(trial);
    const { world } = migration;
    const straight = world.to;
    const hold = createHold();
    let copiesLeft = trial.random.between(2, 15);
    const proxy = await trial.own(
      startFaultProxy(straight, ({ kind }) => (kind === "CopyDone" && --copiesLeft === 0 ? hold.wait() : "pass")),
    );
    world.to = proxy.url;
    const frozen = migration.start("load");
    world.to = straight;
    await hold.reached;
    frozen.child.kill("SIGSTOP");
    const waitingCopies = `pg_stat_activity
      WHERE datname = current_database() AND state = 'active' AND query LIKE 'COPY%' AND wait_event = 'ClientRead'`;
    await waitFor("a COPY that waits for its client", () => world.count(waitingCopies));
    await takeOver(trial, migration, frozen, hold.release);
  },
};

const extractor: FaultCase = {
  name: "frozen-extractor",
  guarantee: "a frozen extractor is taken over, and what it publishes on waking does no harm",
  transports: ["kafka"],
  async run(trial) {
    const migration = await trial.migration();
    const step = trial.choose(["read", "published"] as const);
    const frozen = await migration.freezeAt("extract", step, trial.random.between(2, 15));
    await migration.completes(migration.start("migrate"));
    frozen.child.kill("SIGCONT");
    await migration.completes(frozen);
    await migration.completes(migration.start("load"));
    await migration.prove();
  },
};

/** Without Kafka, offsets are each process's own numbering, so the other's checkpoint says nothing of its batches. */
const direct: FaultCase = {
  name: "frozen-direct",
  guarantee: "a frozen direct migrate that wakes after a takeover never records unwritten documents as written",
  transports: ["direct"],
  async run(trial) {
    const settings = { ...SHORT_TRANSACTIONS, "mongo.maxDocsPerSecond": undefined, "yugabyte.maxPoolSize": 1 };
    const migration = await trial.migration({ settings });
    const { world } = migration;
    const straight = world.to;
    const renewal = createHold();
    let isLate = false;
    // The lease's renewal would stop the sleeper at once; holding it back gives the sleeper time to do harm.
    const proxy = await trial.own(
      startFaultProxy(straight, ({ sql }) => (isLate && /^UPDATE \S+leases/.test(sql ?? "") ? renewal.wait() : "pass")),
    );
    world.to = proxy.url;
    const frozen = await migration.freezeAt("migrate", "committed", trial.random.between(4, 8));
    world.to = straight;
    isLate = true;
    // The successor reads other documents first, so the same offsets stand for different ones.
    migration.settings["mongo.batchSize"] = 170;
    await migration.killAt("migrate", "committed", trial.random.between(8, 12));
    const rows = await migration.assertUnfinished();
    frozen.child.kill("SIGCONT");
    await waitFor("the sleeper to go on", async () => !frozen.isRunning || (await world.count("orders")) > rows);
    renewal.release();
    await frozen.ended;
    await migration.completes(migration.start("migrate"));
    await migration.prove();
  },
};

const directInTransaction: FaultCase = {
  name: "frozen-direct-transaction",
  guarantee: "a direct migrate frozen inside a transaction is taken over, and does no harm on waking",
  transports: ["direct"],
  async run(trial) {
    const migration = await trial.migration({ settings: SHORT_TRANSACTIONS });
    const frozen = await migration.freezeAt(
      "migrate",
      trial.choose(["fenced", "rowsWritten"] as const),
      trial.random.between(2, 15),
    );
    await migration.assertUnfinished();
    await migration.completes(migration.start("migrate"));
    frozen.child.kill("SIGCONT");
    await frozen.ended;
    await migration.prove();
  },
};

export const FREEZES = [
  inTransaction,
  inCopy,
  extractor,
  direct,
  directInTransaction,
  ...[inTransaction, directInTransaction].map(intoMongo),
];
