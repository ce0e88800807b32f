import type { Sweep } from "@mongo2yb/common/job";
import { partitionOfKey, type Stamp } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Checkpoint, readCheckpoint, saveCheckpoint, takeFence } from "../books/checkpoints.ts";
import { deleteLettersBefore } from "../books/dead-letters.ts";
import { isOwnRow } from "../books/row-owners.ts";
import { scanKeys } from "../target/table-scan.ts";
import type { Destination } from "./destination.ts";
import { type Item, itemOf } from "./item.ts";
import { PartitionWriter } from "./partition-writer.ts";
import { removeStrays } from "./removal.ts";

/** How far a partition is swept. */
export type Swept = Pick<Checkpoint, "floor" | "sweptRun">;

/** On an idle source a catch-up has the version of the run before it, so then its number tells. */
export function isSweepDone({ version, run = 0 }: Sweep, { floor, sweptRun }: Swept): boolean {
  return version < floor || (version === floor && run <= sweptRun);
}

/**
 * Removes a partition's rows that nothing has written since the sweep's version, unless it `sparesRows`. Safe to
 * interrupt and to repeat.
 */
export async function sweepPartition(
  to: Destination,
  partition: number,
  sweep: Sweep,
  sparesRows: boolean,
  context: RunContext,
): Promise<Swept> {
  const { books, load, plan, layout } = to;
  const deletes = !sparesRows && (to.appliesDeletes || sweep.cause === "drop");
  if (deletes && !layout.keyedById) {
    context.log("warn", `Rows deleted from ${plan.namespace} stay in its table, which is not keyed by _id`);
  }
  const rowsLeft = deletes && layout.keyedById ? await deleteOutdated(to, partition, sweep, context) : undefined;
  const at = { topic: plan.topic, partition };
  return books.target.transaction(context, async (session) => {
    const checkpoint = await takeFence(books, session, load, at, undefined, 0);
    if (isSweepDone(sweep, checkpoint)) return checkpoint;
    await deleteLettersBefore(books, session, load, at, sweep.version);
    // Rows that someone else removed or added were never counted, and the sweep has just seen them all.
    const written = rowsLeft ?? checkpoint.written;
    const swept = { ...checkpoint, written, floor: sweep.version, sweptRun: sweep.run ?? checkpoint.sweptRun };
    await saveCheckpoint(books, session, load, swept);
    return swept;
  });
}

/** Offers a delete of the sweep's version for every row: those that are newer turn it down. Returns how many did. */
async function deleteOutdated(
  to: Destination,
  partition: number,
  { version }: Sweep,
  context: RunContext,
): Promise<number> {
  const { books, load, plan, layout, mapper } = to;
  const stamp: Stamp = { operation: "delete", version, flaw: "none" };
  const writer = new PartitionWriter(to, partition);
  const at = { topic: plan.topic, partition };
  const before = await readCheckpoint(books, load, at);
  const condition = isOwnRow(books, load, { layout, foreignRows: before.sharing === "shared" });
  let offered = 0;
  for await (const page of scanKeys(books.target, layout.tables[0], context, condition)) {
    const keys = page.map(([id]) => mapper.keyOfId(id as string));
    const strays = partition === 0 ? page.filter((_, row) => keys[row] === undefined) : [];
    await removeStrays(to, strays, false, context);
    const deletes = keys
      .filter((key): key is string => key !== undefined && partitionOfKey(key, plan.partitions) === partition)
      .map((key): Item => ({ ...itemOf(Buffer.from(key), Buffer.alloc(0), stamp), swept: true }));
    if (deletes.length > 0) await writer.write(deletes, undefined, context);
    offered += deletes.length;
  }
  return offered - (before.written - (await readCheckpoint(books, load, at)).written);
}
