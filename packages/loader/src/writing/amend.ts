import { parseStamp, partitionOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { countLetters, type DeadLetter, type DueForRetry, readLetters } from "../books/dead-letters.ts";
import { type Load, type LoadedCollection, readCollections, readLoad } from "../books/loads.ts";
import { withPresentLayouts } from "../lifecycle/layouts.ts";
import { type Destination, Destinations } from "./destination.ts";
import { type Item, itemOf, screened, transformed } from "./item.ts";
import { PartitionWriter } from "./partition-writer.ts";

type Terms = Pick<Item, "mayAwaitParent" | "onlyIfMissing">;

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
export function retryLetters(
  books: Books,
  load: Load,
  settings: Settings,
  due: DueForRetry | undefined,
  context: RunContext,
): Promise<number> {
  return retryPages(books, load, settings, readLetters(books, load, due), {}, context);
}

/**
 * Tables load side by side, so a foreign key of the user's may have refused rows whose parents have come since. They
 * are tried in whole pages for as long as that helps, and only then one by one, which is far slower.
 */
export async function retryOrphans(books: Books, load: Load, settings: Settings, context: RunContext): Promise<void> {
  let { orphans } = await countLetters(books, load);
  if (orphans === 0) return;
  // Nobody has asked for this try, so after a cutover it only adds rows.
  const { cutover } = await readLoad(books, load);
  const sparing: Terms = cutover && !cutover.overwrites ? { onlyIfMissing: true } : {};
  for (const mayAwaitParent of [true, false]) {
    for (let before = Number.POSITIVE_INFINITY; orphans > 0 && orphans < before; ) {
      before = orphans;
      await retryPages(
        books,
        load,
        settings,
        readLetters(books, load, "orphans"),
        { mayAwaitParent, ...sparing },
        context,
      );
      ({ orphans } = await countLetters(books, load));
    }
  }
}

async function retryPages(
  books: Books,
  load: Load,
  settings: Settings,
  pages: AsyncGenerator<DeadLetter[]>,
  terms: Terms,
  context: RunContext,
): Promise<number> {
  const destinations = new Destinations(books, load, settings);
  let collections: LoadedCollection[] | undefined;
  let tried = 0;
  try {
    for await (const letters of pages) {
      // The user may have mended a table of theirs, so its columns are read afresh.
      collections ??= await withPresentLayouts(books, await readCollections(books, load), settings);
      const collection = collections.find(({ plan }) => plan.topic === letters[0]?.topic);
      if (!collection) continue;
      const to = await destinations.open(collection);
      const items = letters.flatMap((letter) => itemOfLetter(letter, terms));
      await amend(to, await transformed(items, to.transform, to.plan.namespace), context);
      tried += items.length;
    }
  } finally {
    await destinations.close();
  }
  return tried;
}

/** A record that is not ours has nothing to try. */
function itemOfLetter({ recordKey, value, stamp: header, offset, retries }: DeadLetter, terms: Terms): Item[] {
  const stamp = parseStamp(header ?? "");
  if (!stamp) return [];
  return [screened({ ...itemOf(recordKey, value, stamp, offset ?? -1), retry: retries + 1, ...terms }, stamp)];
}
