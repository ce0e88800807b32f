import { type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Diagnosis } from "../../../load-target.ts";
import { PartitionWriter } from "../../../writing/partition-writer.ts";
import { readCheckpoint } from "../bookkeeping/checkpoints.ts";
import { groupDeadLetters } from "../bookkeeping/dead-letters.ts";
import { itemsFrom, MOST_CONNECTIONS, type ScratchTable } from "./scratch.ts";
import { ordinaryDocument } from "./specimens.ts";

const CONNECTIONS = [1, 4, MOST_CONNECTIONS];
const BATCH_ROWS = 2000;
const MOST_BATCHES = 32;
const MOST_MS = 3000;
/** Ids are also offsets, so each partition has its own stretch of them. */
const IDS_PER_PARTITION = 1_000_000;
const GOOD_SHARE_OF_BEST = 0.85;

export type Speed = Diagnosis["speeds"][number];

export async function measureSpeeds(to: ScratchTable, context: RunContext): Promise<Speed[]> {
  const first = await measure(to, 1, 1, context);
  // On so slow a link, a batch on every connection would still be under way when the minute is over.
  if (first.rowsPerSecond < BATCH_ROWS / (MOST_MS / 1000)) return [first];
  // The first batches pay for connecting and compiling.
  await measure(to, MOST_CONNECTIONS, MOST_CONNECTIONS, context);
  const speeds: Speed[] = [];
  for (const connections of CONNECTIONS) speeds.push(await measure(to, connections, MOST_BATCHES, context));
  const [refused] = await groupDeadLetters(to.state, to.load);
  if (refused) throw new Error(`some rows were refused: ${refused.reason}`);
  return speeds;
}

async function measure(to: ScratchTable, connections: number, batches: number, context: RunContext): Promise<Speed> {
  const prepare = async (partition: number): Promise<() => Promise<number>> => {
    const { nextOffset } = await readCheckpoint(to.state, to.load, { topic: to.plan.topic, partition });
    const first = Math.max(nextOffset, partition * IDS_PER_PARTITION);
    const items = itemsFrom(first, (batches / connections) * BATCH_ROWS, ordinaryDocument);
    const writer = new PartitionWriter(to.destination, partition);
    return async () => {
      let rows = 0;
      for (
        const until = performance.now() + MOST_MS;
        rows < items.length && performance.now() < until;
        rows += BATCH_ROWS
      ) {
        stopIfAsked(context);
        const span = { from: rows === 0 ? nextOffset : first + rows, to: first + rows + BATCH_ROWS };
        await writer.write(items.slice(rows, rows + BATCH_ROWS), span, context);
      }
      return rows;
    };
  };
  const writers = await Promise.all(Array.from({ length: connections }, (_, partition) => prepare(partition)));
  const startedAt = performance.now();
  const rows = (await Promise.all(writers.map((write) => write()))).reduce((sum, count) => sum + count);
  return { connections, rowsPerSecond: Math.round((rows * 1000) / (performance.now() - startedAt)) };
}

/** The fewest connections that come near the best speed. Twice as many partitions keep each of them fed. */
export function suggestSettings(speeds: Speed[]): Record<string, number> {
  const best = Math.max(...speeds.map(({ rowsPerSecond }) => rowsPerSecond));
  const { connections } = speeds.find(({ rowsPerSecond }) => rowsPerSecond >= best * GOOD_SHARE_OF_BEST) as Speed;
  return { "kafka.partitions": 2 * connections, "yugabyte.maxPoolSize": connections };
}
