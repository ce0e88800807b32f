import assert from "node:assert/strict";
import type { Step } from "@mongo2yb/common/runtime";
import { TRANSPORTS } from "../../harness/world.ts";
import { type FaultCase, intoMongo } from "../trial.ts";

/** Each step, and how often it is surely reached before the last row is written. */
const STEPS: [Step, number][] = [
  ["read", 20],
  ["published", 20],
  ["progressRecorded", 3],
  ["fenced", 20],
  ["rowsWritten", 20],
  ["committed", 20],
  ["offsetsCommitted", 2],
];

const killsAtSteps = STEPS.map(
  ([step, times]): FaultCase => ({
    name: `kill-at-${step.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`,
    guarantee: `after SIGKILL at "${step}", the same command goes on from there and finishes`,
    transports: step === "offsetsCommitted" ? ["kafka"] : TRANSPORTS,
    async run(trial) {
      const migration = await trial.migration();
      await migration.killAt("migrate", step, trial.random.between(2, times));
      const rows = await migration.assertUnfinished();
      // What holds a restart up is the dead process's lease, so none may have longer to run than one term.
      assert.equal(await migration.results.leasesLongerThan(5), 0);
      const again = migration.start("migrate");
      const seconds = await migration.secondsUntilRows(rows + 1);
      trial.notes.push(`killed at ${rows} rows, writing again after ${seconds} s`);
      assert.equal((await migration.completes(again)).json.alreadyComplete, false);
      await migration.prove();
    },
  }),
);

const stopSignal: FaultCase = {
  name: "stop-signal",
  guarantee: "SIGINT and SIGTERM end the command with 1, and the next run goes on",
  transports: TRANSPORTS,
  async run(trial) {
    const migration = await trial.migration({ settings: { "mongo.maxDocsPerSecond": 1000 } });
    for (const signal of ["SIGINT", "SIGTERM"] as const) {
      const running = await migration.freezeAt("migrate", "rowsWritten", trial.random.between(2, 6));
      running.child.kill(signal);
      running.child.kill("SIGCONT");
      const { code, json } = await running.ended;
      assert.deepEqual({ code, error: json.error.code }, { code: 1, error: "interrupted" });
      await migration.assertUnfinished();
    }
    await migration.completes(migration.start("migrate"));
    await migration.prove();
  },
};

export const KILLS = [...killsAtSteps, stopSignal].flatMap((kill) => [kill, intoMongo(kill)]);
