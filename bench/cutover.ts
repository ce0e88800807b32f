import assert from "node:assert/strict";
import { order } from "../test/data/workloads.ts";
import { waitFor } from "../test/harness/wait-for.ts";
import { World } from "../test/harness/world.ts";
import { measure, median } from "./measure.ts";
import { MEMORY_MB } from "./memory.ts";
import { judge } from "./race.ts";
import { COLLECTION, type Rig } from "./rig.ts";

const CHANGES = 1000;
const LONGEST_WAIT_MS = 900_000;

interface CutoverFigures {
  orders: number;
  prepareSeconds: number;
  /** Of each round. Only the first is a job's first cutover, and the later ones have more to compare. */
  seconds: number[];
  peakMb: number;
}

async function measureCutover({ servers, command, runs, scale }: Rig, size: number): Promise<CutoverFigures> {
  const orders = Math.ceil(size * scale);
  const world = await World.create(servers, "kafka");
  const collection = world.db.collection(COLLECTION);
  const cutover = (...extra: string[]): ReturnType<typeof measure> =>
    measure([process.execPath, command, "cutover", ...world.args, ...extra]);
  try {
    await world.fill(COLLECTION, orders, order);
    await collection.createIndex({ status: 1, placedAt: -1 });
    const follower = world.start("migrate", ["--follow", "--mode", "relational"], { command });
    await waitFor(
      "the copy",
      async () =>
        !follower.isRunning ||
        (await world.sql("SELECT sum(written) >= $1 AS done FROM mongo2yb.checkpoints", [orders]))[0].done,
      LONGEST_WAIT_MS,
    );
    const prepared = await cutover("--prepare");
    const rounds = [];
    for (let round = 0; round < runs; round++) {
      const ids = Array.from(
        { length: CHANGES },
        (_, n) => order((Math.floor((n * orders) / CHANGES) + round) % orders)._id,
      );
      await collection.updateMany({ _id: { $in: ids } }, { $set: { status: `changed ${round}` } });
      rounds.push(await cutover());
      assert.equal(await world.count(`${COLLECTION} WHERE status = 'changed ${round}'`), new Set(ids.map(String)).size);
    }
    return {
      orders,
      prepareSeconds: prepared.seconds,
      seconds: rounds.map(({ seconds }) => seconds),
      peakMb: Math.max(...[prepared, ...rounds].map(({ peakMb }) => peakMb)),
    };
  } finally {
    await world.dispose();
  }
}

export async function cutover(rig: Rig): Promise<void> {
  const [few, many] = [await measureCutover(rig, 200_000), await measureCutover(rig, 2_000_000)];
  console.log(`\n### Cutting over after --prepare and ${CHANGES} more changes, RELATIONAL, through Kafka\n`);
  console.log("| Orders | --prepare, seconds | cutover, seconds | Each round | Peak MB |\n|---|---|---|---|---|");
  for (const { orders, prepareSeconds, seconds, peakMb } of [few, many]) {
    const each = seconds.map((time) => time.toFixed(1)).join(", ");
    console.log(
      `| ${orders.toLocaleString("en")} | ${prepareSeconds.toFixed(0)} | ${median(seconds).toFixed(2)} | ${each} | ${peakMb.toFixed(0)} |`,
    );
  }
  console.log();
  judge("Seconds at the larger size", median(many.seconds), "at most", 5);
  judge("Times as long", median(many.seconds) / median(few.seconds), "at most", 1.5);
  judge("Peak MB", Math.max(few.peakMb, many.peakMb), "at most", MEMORY_MB);
}
