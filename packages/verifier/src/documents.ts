import { ByteWriter, writeDocumentJson, writeKey } from "@mongo2yb/common/ejson";
import type { Stamp, Version } from "@mongo2yb/common/records";
import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import { lookUp, lookupGroups, type Page, type Query, type Source } from "@mongo2yb/extractor";
import { type Destination, type Item, keyTextOf, screened, transformed } from "@mongo2yb/loader";

/** One collection on both sides. */
export interface Subject {
  source: Source;
  query: Query;
  to: Destination;
  /** The version that a read beginning now carries, and whether it is a cluster time. */
  now(context: RunContext): Promise<ReadTime>;
}

export interface ReadTime {
  version: Version;
  clusterTime: Version | undefined;
}

/** A page of documents as the loader would see them. */
export function itemsOfPage(page: Page, { to }: Subject, { version }: ReadTime): Promise<Item[]> {
  return transformed(untransformedItems(page, version), to.transform, to.plan.namespace);
}

export function untransformedItems({ bson, starts }: Page, version: Version): Item[] {
  const out = new ByteWriter(Math.ceil(bson.length * 1.4) + 4096);
  const whole: Stamp = { operation: "reread", version, flaw: "none" };
  return starts.map((start) => {
    const keyStart = out.length;
    writeKey(bson, start, out);
    const keyEnd = out.length;
    const flaw = writeDocumentJson(bson, start, out);
    const stamp = flaw === "none" ? whole : { ...whole, flaw };
    // If the writer grows, earlier items keep its old memory, which still holds their bytes.
    return screened(
      { bytes: out.bytes, keyStart, keyEnd, valueStart: keyEnd, valueEnd: out.length, offset: -1, stamp },
      stamp,
    );
  });
}

/** Reads these documents again, a page at a time. After a fault a page may come twice. */
export async function readByKeys(
  subject: Subject,
  keys: Iterable<string>,
  time: ReadTime,
  context: RunContext,
  onItem: (key: string, item: Item) => void,
): Promise<void> {
  for (const group of lookupGroups(keys)) {
    await retrying(context, async () => {
      for await (const page of lookUp(subject.source, subject.query, group, time.clusterTime)) {
        for (const item of await itemsOfPage(page, subject, time)) onItem(keyTextOf(item), item);
      }
    });
  }
}
