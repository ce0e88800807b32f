// Which of two writes of one document wins. The same rule holds within a batch and against what the target has.

import { formatHeader, type Operation, type RecordHeader, type Version } from "@mongo2yb/common/records";
import { type Item, isDelete } from "../item.ts";
import type { Shadow, WriteKind } from "../state/shadow.ts";

/** Whether `next` takes the place of `known`. The higher version wins; the rest is about ties. */
export function supersedes(next: Shadow, known: Shadow | undefined): boolean {
  if (!known) return true;
  if (next.version !== known.version) return next.version > known.version;
  // A catch-up or repair must be able to mend a row although the source has not changed.
  if (next.kind === "reread") return true;
  // A sweep has found a row. If our own last write left none, someone else has added it, and it should go.
  if (next.kind === "sweep") return known.state === "deleted" || known.state === "dropped";
  // The documents that a rename brings come after the sweep of their collection, with its version.
  if (known.kind === "sweep") return true;
  return next.kind === "change" && known.kind === "snapshot";
}

/** What the target should remember of an item once it is written. */
export function shadowOf(item: Item, { version, operation }: RecordHeader): Shadow {
  return { version, kind: kindOf(item, operation), state: stateOf(item) };
}

function kindOf({ swept, repairs }: Item, operation: Operation): WriteKind {
  if (swept) return "sweep";
  if (repairs || operation === "reread") return "reread";
  return operation === "snapshot" || operation === "backfill" ? "snapshot" : "change";
}

function stateOf(item: Item): Shadow["state"] {
  if (item.rejected !== undefined) return "letter";
  if (item.dropped) return "dropped";
  return isDelete(item) ? "deleted" : "row";
}

/** The winner among the items of each key. Returns the same array if no key comes twice. */
export function newestOfEachKey(items: Item[], keyOf: (item: Item) => string): Item[] {
  const newest = new Map<string, Item>();
  for (const item of items) {
    const key = keyOf(item);
    const rival = newest.get(key);
    if (!rival?.header || !item.header || supersedes(shadowOf(item, item.header), shadowOf(rival, rival.header)))
      newest.set(key, item);
  }
  return newest.size === items.length ? items : [...newest.values()];
}

/** What the target knows of an item's key. */
export interface KnownVersions {
  /** Of the whole partition. */
  minVersion: Version;
  shadow: Shadow | undefined;
  /** The header of the key's dead letter. */
  deadLetter: string | null | undefined;
}

export function isFresh(item: Item, { minVersion, shadow, deadLetter }: KnownVersions): boolean {
  const { header } = item;
  // A record that is not ours has no version, and always becomes a dead letter.
  if (!header) return true;
  if (header.version < minVersion) return false;
  // A dead letter is worth another try only while nothing has taken its place.
  if (item.retry !== undefined) return deadLetter === formatHeader(header);
  return supersedes(shadowOf(item, header), shadow);
}

/** The first load leaves no shadows, which would double its writes, except where a document could be counted twice. */
export function needsShadow({ header, dropped }: Item): boolean {
  return header !== undefined && (header.operation !== "snapshot" || dropped === true);
}
