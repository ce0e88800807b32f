import { ByteWriter, type Flaw, writeDocumentJson, writeKey } from "@mongo2yb/common/ejson";
import {
  contentOf,
  type Page,
  type RecordHeader,
  reasonIn,
  unreadableJson,
  type Version,
} from "@mongo2yb/common/records";
import type { DocumentRefused } from "@mongo2yb/common/runtime";
import type { PassingViolation } from "./state/dead-letter.ts";

/** A Kafka key and an Extended JSON value, as stretches of a buffer that holds many. */
export interface DocumentBytes {
  readonly bytes: Buffer;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
}

/** One record on its way into the target. An ordinary record is its own item, so nothing is made for it. */
export interface Item extends DocumentBytes {
  /** -1 if it did not come from a topic. */
  readonly offset: number;
  /** Missing in a record that is not ours. */
  readonly header: RecordHeader | undefined;
  /** It becomes a dead letter, for this reason. */
  readonly rejected?: string;
  /** Set if that reason may pass. */
  readonly violation?: PassingViolation | undefined;
  /** Though it becomes a dead letter, the document's older row stays, as the database will not let go of it. */
  readonly keepsRow?: true;
  /** The transform dropped it. */
  readonly dropped?: true;
  /** The document before the transform. */
  readonly original?: Buffer;
  /** It is a dead letter that is being tried again, and this counts the tries. */
  readonly retry?: number;
  /** It is a delete that a sweep offers, for a row whose document it presumes to be gone. */
  readonly swept?: true;
  /** It comes from a repair, which keeps a copy of every row that it deletes or overwrites. */
  readonly repairs?: true;
  /** The tables are the application's, so it may add a row but change none. */
  readonly onlyIfMissing?: true;
  /** Another retry will follow this one, so a refusal that may pass need not be traced to the guilty row. */
  readonly willBeRetried?: boolean;
  /** The load has caught up since a unique index refused it, so its value is not just moving. */
  readonly isLastingDuplicate?: boolean;
}

export function itemOf(key: Buffer, value: Buffer, header: RecordHeader | undefined, offset = -1): Item {
  const bytes = Buffer.concat([key, value]);
  return { bytes, keyStart: 0, keyEnd: key.length, valueStart: key.length, valueEnd: bytes.length, offset, header };
}

export function isDelete(item: Item): boolean {
  return item.header?.operation === "delete" && item.rejected === undefined;
}

/** It comes from the change feed. */
export function isChange(item: Item): boolean {
  return !item.swept && !item.repairs && (item.header?.operation === "change" || isDelete(item));
}

export function isFirstRead({ header }: Item): boolean {
  return !header || header.operation === "snapshot";
}

export function becomesRows(item: Item): boolean {
  return item.rejected === undefined && item.dropped === undefined && item.header?.operation !== "delete";
}

const FLAWS: Record<Exclude<Flaw, "none" | "unreadable">, string> = {
  duplicateField: "the document has two fields of the same name, and the target would keep only one",
  invalidText: "a field name, pattern or code in the document is not valid UTF-8; the value holds its BSON as base64",
};

/** Rejects a document that no table could hold. */
export function rejectedIfFlawed(item: Item, header: RecordHeader): Item {
  if (header.flaw === "none") return item;
  return { ...item, rejected: header.flaw === "unreadable" ? reasonIn(contentOf(item)) : FLAWS[header.flaw] };
}

export function acceptedIfOnlyFlawed(item: Item): Item {
  if (item.rejected === undefined || !Object.values(FLAWS).includes(item.rejected)) return item;
  const { rejected: _, ...accepted } = item;
  return accepted;
}

export function rejectedFor(item: Item, { message, violation }: DocumentRefused): Item {
  // No value moves during a first read, so a duplicate there speaks of the mapping.
  const mayPass = violation === "foreignKey" || (violation === "duplicateKey" && !isFirstRead(item));
  return { ...item, rejected: message, violation: mayPass ? violation : undefined };
}

/** BSON documents that were just read, as the records that an extractor would have made of them. */
export function itemsOfDocuments({ bson, starts, keys, headers, unreadable = [] }: Page, version: Version): Item[] {
  const out = new ByteWriter(Math.ceil(bson.length * 1.4) + 4096);
  const whole: RecordHeader = { operation: "reread", version, flaw: "none" };
  const items = starts.map((start) => {
    const keyStart = out.length;
    const key = keys?.get(start);
    if (key === undefined) writeKey(bson, start, out);
    else out.writeText(key);
    const keyEnd = out.length;
    const flaw = writeDocumentJson(bson, start, out);
    const own = headers?.get(start);
    const header = flaw === "none" && !own ? whole : { ...whole, ...own, operation: whole.operation, flaw };
    // If the writer grows, earlier items keep its old memory, which still holds their bytes.
    return rejectedIfFlawed(
      { bytes: out.bytes, keyStart, keyEnd, valueStart: keyEnd, valueEnd: out.length, offset: -1, header },
      header,
    );
  });
  const flawed: RecordHeader = { ...whole, flaw: "unreadable" };
  for (const each of unreadable)
    items.push(rejectedIfFlawed(itemOf(Buffer.from(each.key), unreadableJson(each), flawed), flawed));
  return items;
}
