import { partitionOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Item } from "../item.ts";
import type { Destination } from "./destination.ts";
import { PartitionWriter } from "./partition-writer.ts";

/** Writes items that did not come through a topic, under the fence of each key's partition. */
export async function writeOutOfBand(to: Destination, items: Item[], context: RunContext): Promise<void> {
  const byPartition = new Map<number, Item[]>();
  for (const item of items) {
    const partition = partitionOf(item.bytes, item.keyStart, item.keyEnd, to.plan.partitions);
    const group = byPartition.get(partition) ?? [];
    group.push(item);
    byPartition.set(partition, group);
  }
  for (const [partition, group] of byPartition)
    await new PartitionWriter(to, partition).write(group, undefined, context);
}
