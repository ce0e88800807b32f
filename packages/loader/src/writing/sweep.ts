import type { Sweep } from "@mongo2yb/common/job";
import { partitionOfKey, type RecordHeader } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import { type Item, itemOf } from "../item.ts";
import type { Checkpoint } from "../state/checkpoint.ts";
import type { Destination } from "./destination.ts";
import { PartitionWriter } from "./partition-writer.ts";

/** How far a partition is swept. */
export type Swept = Pick<Checkpoint, "minVersion" | "sweptRun">;

/** If the source was idle, a catch-up has the same version as the run before it. So the run's number is compared too. */
export function isSweepDone({ version, run = 0 }: Sweep, { minVersion, sweptRun }: Swept): boolean {
  return version < minVersion || (version === minVersion && run <= sweptRun);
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
  const { plan, store } = to;
  const deletes = !sparesRows && (to.appliesDeletes || sweep.cause === "drop");
  if (deletes && !store.keyedById) {
    context.log("warn", `Rows deleted from ${plan.namespace} stay in its table, which is not keyed by _id`);
  }
  const rowsLeft = deletes && store.keyedById ? await deleteOutdated(to, partition, sweep, context) : undefined;
  return to.transaction(partition, context, async (transaction) => {
    const checkpoint = await transaction.fence(undefined, 0);
    if (isSweepDone(sweep, checkpoint)) return checkpoint;
    await transaction.deleteDeadLettersBefore(sweep.version);
    // Rows that someone else removed or added were never counted, and the sweep has just seen them all.
    const written = rowsLeft ?? checkpoint.written;
    const swept = { ...checkpoint, written, minVersion: sweep.version, sweptRun: sweep.run ?? checkpoint.sweptRun };
    await transaction.saveCheckpoint(swept);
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
  const { state, store, load, plan } = to;
  const header: RecordHeader = { operation: "delete", version, flaw: "none" };
  const writer = new PartitionWriter(to, partition);
  const at = { topic: plan.topic, partition };
  const before = await state.readCheckpoint(load, at);
  let offered = 0;
  for await (const { keys: page } of store.scanKeys(0, context)) {
    const strays = partition === 0 ? page.filter(({ key }) => key === undefined) : [];
    await store.removeStrays(
      strays.map(({ rowKey }) => rowKey),
      false,
      context,
    );
    const deletes = page
      .map(({ key }) => key)
      .filter((key): key is string => key !== undefined && partitionOfKey(key, plan.partitions) === partition)
      .map((key): Item => ({ ...itemOf(Buffer.from(key), Buffer.alloc(0), header), swept: true }));
    if (deletes.length > 0) await writer.write(deletes, undefined, context);
    offered += deletes.length;
  }
  return offered - (before.written - (await state.readCheckpoint(load, at)).written);
}
