import { parseStamp, partitionOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { type DeadLetter, type DueForRetry, readLetters } from "../books/dead-letters.ts";
import { type Epoch, type LoadedCollection, readCollections } from "../books/loads.ts";
import { withPresentLayouts } from "../lifecycle/layouts.ts";
import { type Destination, Destinations } from "./destination.ts";
import { type Item, itemOf, screened, transformed } from "./item.ts";
import { PartitionWriter } from "./partition-writer.ts";

/** Writes items that did not come through a topic, under the fence of each key's partition. */
export async function amend(to: Destination, items: Item[], context: RunContext): Promise<void> {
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

/** Tries dead letters again: all of them, or those that are due. Returns how many it tried. */
export async function retryLetters(
  books: Books,
  load: Epoch,
  settings: Settings,
  due: DueForRetry | undefined,
  context: RunContext,
): Promise<number> {
  const destinations = new Destinations(books, load, settings);
  let collections: LoadedCollection[] | undefined;
  let tried = 0;
  try {
    for await (const letters of readLetters(books, load, due)) {
      // The user may have mended a table of theirs, so its columns are read afresh.
      collections ??= await withPresentLayouts(books, await readCollections(books, load), settings);
      const collection = collections.find(({ plan }) => plan.topic === letters[0]?.topic);
      if (!collection) continue;
      const to = await destinations.open(collection);
      const items = letters.flatMap(itemOfLetter);
      await amend(to, await transformed(items, to.transform, to.plan.namespace), context);
      tried += items.length;
    }
  } finally {
    await destinations.close();
  }
  return tried;
}

/** A record that is not ours has nothing to try. */
function itemOfLetter({ recordKey, value, stamp: header, offset, retries }: DeadLetter): Item[] {
  const stamp = parseStamp(header ?? "");
  return stamp ? [screened({ ...itemOf(recordKey, value, stamp, offset ?? -1), retry: retries + 1 }, stamp)] : [];
}
