import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { withAdmin } from "../test/harness/kafka.ts";
import type { TransportKind, World } from "../test/harness/world.ts";
import { cached } from "../test/servers/cache.ts";
import type { Contender } from "./contenders.ts";
import { measure } from "./measure.ts";
import { COLLECTION, type Workload } from "./rig.ts";

const VERSION = "1.2.0";
const SCRIPT = fileURLToPath(new URL("./peer.py", import.meta.url));
const PARTITIONS = 4;
const POLL_MS = 50;
const QUIET_MS = 1000;
const GIVE_UP_MS = 60_000;

/** mq-bridge, the fastest other tool that we know of. `batchSize` is its number of documents at a time. */
export function peer(workload: Workload, transport: TransportKind, batchSize: number): Contender {
  return async () => {
    const library = await cached(`mq-bridge-${VERSION}`, async (into) => {
      execFileSync("python3", ["-m", "pip", "install", "--quiet", "--target", into, `mq-bridge==${VERSION}`], {
        stdio: "pipe",
      });
    });
    return workload.afresh(transport, async (world) => {
      await world.sql(`CREATE TABLE ${COLLECTION} (_id text COLLATE "C" PRIMARY KEY, doc jsonb COMPRESSION lz4)`);
      const tuning = { batch_size: batchSize, concurrency: 2 };
      const input = {
        mongodb: { url: world.from, database: workload.source.name, collection: COLLECTION, consume: "snapshot" },
      };
      const output = {
        sqlx: { url: world.to, table: COLLECTION, columns: "auto", extra_column: "doc", bulk_copy: true },
      };
      const run = (routes: object): string[] => ["python3", SCRIPT, library, JSON.stringify(routes)];
      if (!world.brokers) {
        const figures = await measure(run({ copy: { ...tuning, exit_on_empty: true, input, output } }));
        await expectAllDocuments(world, workload);
        return figures;
      }

      const kafka = { url: world.brokers, topic: `${world.name}.peer` };
      await withAdmin(world.brokers, (admin) =>
        admin.createTopics({ waitForLeaders: false, topics: [{ topic: kafka.topic, numPartitions: PARTITIONS }] }),
      );
      const consumer = { ...kafka, group_id: kafka.topic, consumer_options: [["auto.offset.reset", "earliest"]] };
      const routes = {
        extract: { ...tuning, exit_on_empty: true, input, output: { kafka } },
        load: { ...tuning, input: { kafka: consumer }, output },
      };
      let seconds = 0;
      const figures = await measure(run(routes), async (isRunning) => {
        seconds = await secondsUntilLoaded(world, workload.count, isRunning);
      });
      await expectAllDocuments(world, workload);
      return { ...figures, seconds };
    });
  };
}

/** Its JSON is spelled otherwise than ours, so each row is only checked to have the workload's fields. */
async function expectAllDocuments(world: World, { source, count }: Workload): Promise<void> {
  const fields = Object.keys((await source.db.collection(COLLECTION).findOne()) ?? {}).filter((name) => name !== "_id");
  const [{ rows }] = await world.sql(`SELECT count(*)::integer AS rows FROM ${COLLECTION} WHERE doc ?& $1`, [fields]);
  assert.equal(rows, count);
}

/** Its reader never ends. Counting rows all along would slow it, so the clock stops when the table last grew. */
async function secondsUntilLoaded(world: World, rows: number, isRunning: () => boolean): Promise<number> {
  const startedAt = performance.now();
  let grown = { size: "", at: startedAt };
  while (isRunning() && performance.now() - grown.at < GIVE_UP_MS) {
    await setTimeout(POLL_MS);
    const [{ size }] = await world.sql(`SELECT pg_table_size('${COLLECTION}') AS size`);
    if (size !== grown.size) grown = { size, at: performance.now() };
    else if (performance.now() - grown.at > QUIET_MS && (await world.count(COLLECTION)) === rows)
      return (grown.at - startedAt) / 1000;
  }
  throw new Error("mq-bridge stopped before it had loaded every document");
}
