import { keyTextOf, type Page, type Version } from "@mongo2yb/common/records";
import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { CollectionReader } from "@mongo2yb/extractor";
import { type Destination, type Item, itemOf, itemsOfDocuments } from "@mongo2yb/loader";

/** One collection on both sides. */
export interface CollectionPair {
  reader: CollectionReader;
  to: Destination;
  now(context: RunContext): Promise<ReadTime>;
}

/** When a read begins. */
export interface ReadTime {
  /** What a repair with these documents is written as. */
  version: Version;
  /** The source's own, if it has a clock. */
  sourceVersion: Version | undefined;
}

/** A page of documents as the loader would see them. */
export function itemsOfPage(page: Page, { to }: CollectionPair, { version }: ReadTime): Promise<Item[]> {
  return to.transformed(itemsOfDocuments(page, version));
}

/** Reads these documents again, a page at a time. After a fault a page may come twice. */
export function readByKeys(
  pair: CollectionPair,
  keys: string[],
  time: ReadTime,
  context: RunContext,
  onItem: (key: string, item: Item) => void,
): Promise<void> {
  return retrying(context, async () => {
    for await (const page of pair.reader.lookUp(keys, time.sourceVersion)) {
      for (const item of await itemsOfPage(page, pair, time)) onItem(keyTextOf(item), item);
      for (const { key, version } of page.deletes ?? []) onItem(key, deleteOf(key, { version }));
    }
  });
}

export function deleteOf(key: string, { version }: Pick<ReadTime, "version">): Item {
  return itemOf(Buffer.from(key), Buffer.alloc(0), { operation: "delete", version, flaw: "none" });
}
