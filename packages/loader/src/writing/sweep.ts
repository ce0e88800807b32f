import type { Sweep } from "@mongo2yb/common/job";
import { partitionOfKey, type Stamp } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import { saveCheckpoint, takeFence } from "../books/checkpoints.ts";
import { deleteLettersBefore } from "../books/dead-letters.ts";
import { scanKeys } from "../target/table-scan.ts";
import type { Destination } from "./destination.ts";
import { type Item, itemOf } from "./item.ts";
import { PartitionWriter } from "./partition-writer.ts";

/**
 * Removes a partition's rows that nothing has written since the sweep's version, by offering a delete of that
 * version for every row: those that are newer turn it down. Safe to interrupt and to repeat.
 */
export async function sweepPartition(
  to: Destination,
  partition: number,
  sweep: Sweep,
  context: RunContext,
): Promise<void> {
  const { books, load, plan, layout, mapper } = to;
  const stamp: Stamp = { operation: "delete", version: sweep.version, flaw: "none" };
  const writer = new PartitionWriter(to, partition);
  if (!layout.keyedById) {
    context.log("warn", `Rows deleted from ${plan.namespace} stay in its table, which is not keyed by _id`);
  } else if (to.appliesDeletes || sweep.cause === "drop") {
    for await (const page of scanKeys(books.target, layout.tables[0], context)) {
      stopIfAsked(context);
      const keys = page.flatMap(([id]) => mapper.keyOfId(id as string) ?? []);
      const deletes = keys
        .filter((key) => partitionOfKey(key, plan.partitions) === partition)
        .map((key): Item => ({ ...itemOf(Buffer.from(key), Buffer.alloc(0), stamp), swept: true }));
      if (deletes.length > 0) await writer.write(deletes, undefined, context);
    }
  }
  const at = { topic: plan.topic, partition };
  await retrying(context, () =>
    books.target.tryTransaction(async (session) => {
      const checkpoint = await takeFence(books, session, load, at, undefined, 0);
      if (checkpoint.floor >= sweep.version) return;
      await deleteLettersBefore(books, session, load, at, sweep.version);
      await saveCheckpoint(books, session, load, { ...checkpoint, floor: sweep.version });
    }),
  );
}
