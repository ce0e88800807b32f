import assert from "node:assert/strict";
import { deleteTopicsOf } from "../../harness/kafka.ts";
import { TRANSPORTS } from "../../harness/world.ts";
import type { Migration } from "../migration.ts";
import { type FaultCase, SHORT_TRANSACTIONS, type Trial } from "../trial.ts";

const RESET_STEPS = ["epochCommitted", "tablesEmptied", "committed"] as const;
const UNHURRIED = { "mongo.maxDocsPerSecond": undefined };

async function finished(trial: Trial): Promise<Migration> {
  const migration = await trial.migration({ settings: UNHURRIED });
  await migration.completes(migration.start("migrate"));
  return migration;
}

async function assertRefused(migration: Migration, command: string, reason: RegExp): Promise<void> {
  const { code, json } = await migration.start(command).ended;
  assert.equal(code, 2);
  assert.match(json.error.message, reason);
}

const killedReplay: FaultCase = {
  name: "killed-replay",
  guarantee: "after a killed --replay and the waking of a loader from before it, the table has the new mapping alone",
  transports: ["kafka"],
  async run(trial) {
    const settings = { ...UNHURRIED, ...SHORT_TRANSACTIONS, "mapping.mode": "JSONB", "mapping.json": "relaxed" };
    const migration = await trial.migration({ settings });
    await migration.completes(migration.start("extract"));
    const old = await migration.freezeAt("load", trial.choose(["rowsWritten", "committed"] as const), 5);
    await migration.assertUnfinished();

    // The columns stay the same, so nothing but the fence keeps the old loader's rows out.
    migration.settings["mapping.json"] = "plain";
    await migration.killAt("load --replay --yes", trial.choose(RESET_STEPS), 1);
    await migration.assertUnfinished();
    const again = migration.start(trial.choose(["load", "load --replay --yes"]));
    old.child.kill("SIGCONT");
    const { code, json } = await old.ended;
    assert.equal(code, 1);
    assert.match(json.error.message, /replayed, restarted or cleaned/);
    await migration.completes(again);
    assert.equal(await migration.world.count("orders WHERE jsonb_typeof(doc->'_id') = 'string'"), migration.total);
    await migration.prove();
  },
};

const killedRestart: FaultCase = {
  name: "killed-restart",
  guarantee: "a killed --restart leaves no row of the earlier copy",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await finished(trial);
    await migration.world.db.collection("orders").updateMany({}, { $set: { status: "archived" } });
    await migration.killAt("migrate --restart --yes", trial.choose(RESET_STEPS), 1);
    await migration.completes(migration.start(trial.choose(["migrate", "migrate --restart --yes"])));
    await migration.prove();
  },
};

const tableLost: FaultCase = {
  name: "table-lost",
  guarantee: "a table that was emptied or dropped after a finished run is never reported complete",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await finished(trial);
    await migration.world.sql("TRUNCATE orders CASCADE");
    const { code, json } = await migration.start("migrate").ended;
    assert.deepEqual({ code, written: json.collections[0].written }, { code: 3, written: 0 });
    await migration.world.sql("DROP TABLE orders CASCADE");
    await assertRefused(migration, "migrate", /dropped or replaced/);
    await migration.completes(migration.start("migrate --restart --yes"));
    await migration.prove();
  },
};

const topicsAnew: FaultCase = {
  name: "topics-anew",
  guarantee: "topics that were made anew after a finished run are never taken for loaded",
  transports: ["kafka"],
  async run(trial) {
    const migration = await finished(trial);
    const { world } = migration;
    await deleteTopicsOf(world.servers.brokers, world.name);
    await world.db.collection("orders").updateMany({}, { $set: { status: "archived" } });
    await migration.completes(migration.start("extract"));
    await assertRefused(migration, "load", /made anew/);
    await migration.completes(migration.start("load --replay --yes"));
    await migration.prove();
  },
};

export const RESETS = [killedReplay, killedRestart, tableLost, topicsAnew];
