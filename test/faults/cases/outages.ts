import assert from "node:assert/strict";
import type { Step } from "@mongo2yb/common/runtime";
import { withAdmin } from "../../harness/kafka.ts";
import { waitFor } from "../../harness/wait-for.ts";
import { TRANSPORTS } from "../../harness/world.ts";
import { startKafka, startMongo, startPostgres } from "../../servers/index.ts";
import type { Lifecycle } from "../../servers/server-process.ts";
import type { Migration } from "../migration.ts";
import type { FaultCase, Trial } from "../trial.ts";

/** Holds the process still while the fault is dealt, so that the fault cannot come too late. */
async function survives(
  trial: Trial,
  migration: Migration,
  step: Step,
  fault: () => Promise<unknown>,
  recover?: () => Promise<unknown>,
): Promise<void> {
  const running = await migration.freezeAt("migrate", step, trial.random.between(5, 12));
  await migration.assertUnfinished();
  await fault();
  running.child.kill("SIGCONT");
  await running.logs("trying again");
  await recover?.();
  await migration.completes(running);
  await migration.prove();
}

function survivesRestart(trial: Trial, migration: Migration, step: Step, server: Lifecycle): Promise<void> {
  return survives(trial, migration, step, server[trial.choose(["kill", "stop"] as const)], server.start);
}

const targetRestarts: FaultCase = {
  name: "target-restarts",
  guarantee: "when the target restarts, the same process finishes with no dead letter",
  transports: TRANSPORTS,
  async run(trial) {
    const postgres = await trial.own(startPostgres());
    const migration = await trial.migration({ servers: { targetUrl: postgres.url } });
    await survivesRestart(trial, migration, "rowsWritten", postgres);
  },
};

const brokerRestarts: FaultCase = {
  name: "broker-restarts",
  guarantee: "when the only broker restarts, the same process finishes",
  transports: ["kafka"],
  async run(trial) {
    const kafka = await trial.own(startKafka());
    await survivesRestart(trial, await trial.migration({ servers: { brokers: kafka.brokers } }), "published", kafka);
  },
};

const leaderKilled: FaultCase = {
  name: "leader-killed",
  guarantee: "when a partition's leader among three brokers is killed, the same process finishes",
  transports: ["kafka"],
  async run(trial) {
    const { brokers, nodes } = await trial.own(startKafka({ nodes: 3 }));
    const migration = await trial.migration({ servers: { brokers } });
    const { name } = migration.world;
    const topic = `${name}.${trial.choose(["progress", "orders"]).replace("orders", `${name}.orders`)}`;
    await survives(trial, migration, "published", async () => {
      const { topics } = await withAdmin(brokers, (admin) => admin.fetchTopicMetadata({ topics: [topic] }));
      const leader = nodes.find(({ id }) => id === topics[0]?.partitions[0]?.leader);
      assert.ok(leader);
      await leader.kill();
    });
  },
};

const sourceRestarts: FaultCase = {
  name: "source-restarts",
  guarantee: "when MongoDB restarts, the same process finishes",
  transports: TRANSPORTS,
  async run(trial) {
    const mongo = await trial.own(startMongo());
    const migration = await trial.migration({ servers: { mongoUri: mongo.uri } });
    await migration.world.mongo.db("admin").command({ fsync: 1 });
    await survivesRestart(trial, migration, "read", mongo);
  },
};

const sourceStepsDown: FaultCase = {
  name: "source-steps-down",
  guarantee: "when MongoDB's primary steps down or dies, the same process finishes",
  transports: TRANSPORTS,
  async run(trial) {
    const mongo = await trial.own(startMongo({ members: 3 }));
    const migration = await trial.migration({ servers: { mongoUri: mongo.uri } });
    const running = await migration.freezeAt("migrate", "read", trial.random.between(5, 12));
    await migration.assertUnfinished();
    const old = await mongo.primary();
    if (trial.choose(["steps down", "dies"]) === "dies") await old.kill();
    else await migration.world.mongo.db("admin").command({ replSetStepDown: 60 });
    running.child.kill("SIGCONT");
    await migration.completes(running);
    assert.notEqual((await mongo.primary()).address, old.address);
    await migration.prove();
  },
};

const cursorKilled: FaultCase = {
  name: "cursor-killed",
  guarantee: "when MongoDB kills the cursors, the same process finishes",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration({ settings: { "mongo.partition.count": 2 } });
    const { mongo, db, name } = migration.world;
    const idle = [{ $currentOp: { idleCursors: true } }, { $match: { type: "idleCursor", ns: `${name}.orders` } }];
    await survives(trial, migration, "read", () =>
      waitFor("a cursor to kill", async () => {
        const open = await mongo.db("admin").aggregate(idle, { promoteLongs: false }).toArray();
        const cursors = open.map(({ cursor }) => cursor.cursorId);
        return (await db.command({ killCursors: "orders", cursors })).cursorsKilled.length > 0;
      }),
    );
  },
};

export const OUTAGES = [targetRestarts, brokerRestarts, leaderKilled, sourceRestarts, sourceStepsDown, cursorKilled];
