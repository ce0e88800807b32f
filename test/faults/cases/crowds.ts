import assert from "node:assert/strict";
import { waitFor } from "../../harness/wait-for.ts";
import { TRANSPORTS } from "../../harness/world.ts";
import { createHold, startFaultProxy } from "../../proxies/index.ts";
import type { FaultCase } from "../trial.ts";

const sameInstant: FaultCase = {
  name: "same-instant",
  guarantee: "two processes that start in the same instant agree on one plan and one set of tables",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration();
    const both = [migration.start("migrate"), migration.start("migrate")];
    await Promise.all(both.map((running) => migration.completes(running)));
    assert.deepEqual(await migration.world.sql("SELECT epoch FROM mongo2yb.loads"), [{ epoch: 1 }]);
    await migration.prove();
  },
};

const overtaken: FaultCase = {
  name: "overtaken-planner",
  guarantee: "a process that is overtaken while it drafts its plan joins the job as the other planned it",
  transports: ["kafka"],
  async run(trial) {
    const migration = await trial.migration();
    const { world } = migration;
    const straight = world.to;
    const hold = createHold();
    // The first look at the bookkeeping comes just after the draft.
    const proxy = await trial.own(
      startFaultProxy(straight, ({ sql }) => (sql?.includes("to_regclass") ? hold.wait() : "pass")),
    );
    world.to = proxy.url;
    const slow = migration.start("migrate");
    world.to = straight;
    await hold.reached;
    const quick = migration.start("migrate");
    await world.untilRows("orders", 1);
    hold.release();
    await Promise.all([slow, quick].map((running) => migration.completes(running)));
    await migration.prove();
  },
};

const comingAndGoing: FaultCase = {
  name: "coming-and-going",
  guarantee: "loaders and extractors may join and leave in mid-run",
  transports: ["kafka"],
  async run(trial) {
    // Slow enough that the job is surely unfinished while its members change.
    const migration = await trial.migration({ settings: { "mongo.maxDocsPerSecond": 50 } });
    const first = [migration.start("load"), migration.start("extract")];
    await migration.world.untilRows("orders", 1);
    migration.settings["mongo.maxDocsPerSecond"] = 200;
    const second = [migration.start("load"), migration.start("extract")];
    await waitFor("both groups to be shared", () => second.every(({ log }) => /as \d of 2/.test(log)));
    await migration.world.untilRows("orders", (await migration.assertUnfinished()) + 1);
    await Promise.all(first.map((running) => running.stop(trial.choose(["SIGTERM", "SIGKILL"] as const))));
    await migration.assertUnfinished();
    migration.settings["mongo.maxDocsPerSecond"] = undefined;
    const third = migration.start("extract");
    await third.logs("Joined group");
    const [loader, slowExtractor] = second;
    await slowExtractor?.stop("SIGTERM");
    await migration.completes(third);
    assert.ok(loader);
    await migration.completes(loader);
    await migration.prove();
  },
};

const threads: FaultCase = {
  name: "two-workers",
  guarantee: "--workers 2 shares the work among threads, and goes on after a kill",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration({ settings: { "migration.workers": 2 } });
    await migration.killAt("migrate", "committed", trial.random.between(2, 8));
    await migration.assertUnfinished();
    await migration.completes(migration.start("migrate"));
    await migration.prove();
  },
};

export const CROWDS = [sameInstant, overtaken, comingAndGoing, threads];
