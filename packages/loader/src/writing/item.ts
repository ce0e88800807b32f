import { createHash } from "node:crypto";
import type { Flaw } from "@mongo2yb/common/ejson";
import { contentOf, keyOf, type Stamp } from "@mongo2yb/common/records";
import type { LoadedCollection } from "../books/loads.ts";
import { indexKey } from "../books/shadow.ts";
import type { DocumentBytes } from "../mapping/contract.ts";
import type { Transform } from "../transform/index.ts";

/** One record on its way into the target. An ordinary record is its own item, so nothing is made for it. */
export interface Item extends DocumentBytes {
  /** -1 if it did not come from a topic. */
  readonly offset: number;
  /** Missing in a record that is not ours. */
  readonly stamp: Stamp | undefined;
  /** It becomes a dead letter, for this reason. */
  readonly rejected?: string;
  /** Though it becomes a dead letter, the document's older row stays, as the database will not let go of it. */
  readonly keepsRow?: true;
  /** The transform dropped it. */
  readonly dropped?: true;
  /** The document before the transform. */
  readonly original?: Buffer;
  /** It is a dead letter that is being tried again, for the so-manyth time. */
  readonly retry?: number;
  /** It is a delete that a sweep made up. */
  readonly swept?: true;
  /** It comes from a repair, which keeps a copy of every row that it deletes or overwrites. */
  readonly repairs?: true;
  /** The tables are the application's, so it may add a row but change none. */
  readonly onlyIfMissing?: true;
  /** For a retry: if a foreign key refuses the batch, all of it may stay set aside, as it will be tried again soon. */
  readonly mayAwaitParent?: boolean;
}

export function itemOf(key: Buffer, value: Buffer, stamp: Stamp | undefined, offset = -1): Item {
  const bytes = Buffer.concat([key, value]);
  return { bytes, keyStart: 0, keyEnd: key.length, valueStart: key.length, valueEnd: bytes.length, offset, stamp };
}

export function keyTextOf(item: Item): string {
  return item.bytes.toString("utf8", item.keyStart, item.keyEnd);
}

type Keying = Pick<LoadedCollection, "plan" | "layout">;

/** What the books know a document by. Those that share an `_id` but get a row each are told apart by their content. */
export function documentKeyOf({ plan, layout }: Keying, item: Item): string {
  if (!plan.repeatsIds || layout.keyedById) return indexKey(keyTextOf(item));
  return `#${createHash("sha256")
    .update(item.original ?? contentOf(item))
    .digest("hex")}`;
}

/** A record that is not ours goes by its position, so that it never stands in for a document. */
export function indexKeyOf(to: Keying, item: Item, partition: number): string {
  return item.stamp ? documentKeyOf(to, item) : `@${partition}:${item.offset}`;
}

export function isDelete(item: Item): boolean {
  return item.stamp?.operation === "delete" && item.rejected === undefined;
}

/** It comes from the change stream. */
export function isChange(item: Item): boolean {
  return !item.swept && !item.repairs && (item.stamp?.operation === "change" || isDelete(item));
}

export function becomesRows(item: Item): boolean {
  return item.rejected === undefined && item.dropped === undefined && item.stamp?.operation !== "delete";
}

const FLAWS: Record<Exclude<Flaw, "none">, string> = {
  duplicateField: "the document has two fields of the same name, and the target would keep only one",
  invalidText: "a field name, pattern or code in the document is not valid UTF-8; the value holds its BSON as base64",
};

/** Rejects a document that no table could hold. */
export function screened(item: Item, stamp: Stamp): Item {
  return stamp.flaw === "none" ? item : { ...item, rejected: FLAWS[stamp.flaw] };
}

export async function transformed(items: Item[], transform: Transform | undefined, namespace: string): Promise<Item[]> {
  if (!transform) return items;
  const outcomes = (await transform.apply(namespace, items.filter(becomesRows).map(contentOf))).values();
  return items.map((item) => {
    const outcome = becomesRows(item) ? outcomes.next().value : undefined;
    if (!outcome) return item;
    if (outcome.kind === "dropped") return { ...item, dropped: true };
    if (outcome.kind === "failed") return { ...item, rejected: outcome.reason };
    return { ...item, ...itemOf(keyOf(item), outcome.json, item.stamp, item.offset), original: contentOf(item) };
  });
}
