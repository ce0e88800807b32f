import { isUtf8 } from "node:buffer";
import type { RecordHeader, Version } from "./header.ts";
/** Some documents as BSON, in one buffer. */
export interface Page {
  readonly bson: Buffer;
  /** Where each document starts. */
  readonly starts: number[];
  /** By their starts: the keys of the documents that have no `_id` to make one of. */
  readonly keys?: ReadonlyMap<number, string>;
  /** By their starts, for documents that have more to say than the page does, as an event has its own version. */
  readonly headers?: ReadonlyMap<number, Partial<Omit<RecordHeader, "flaw">>>;
  readonly deletes?: { key: string; version: Version }[];
  readonly unreadable?: Unreadable[];
}

/** A stretch of a file that should have been a document. It becomes a dead letter. */
export interface Unreadable {
  key: string;
  /** It names the file and the place. */
  reason: string;
  bytes: Buffer;
}

/** The file has all of it, and a record need not. */
const MOST_KEPT_BYTES = 1 << 20;

export function recordsIn({ starts, deletes, unreadable }: Page): number {
  return starts.length + (deletes?.length ?? 0) + (unreadable?.length ?? 0);
}

/** The value of a record with the flaw `unreadable`. */
export function unreadableJson({ reason, bytes }: Unreadable): Buffer {
  const kept = bytes.subarray(0, MOST_KEPT_BYTES);
  const content = isUtf8(kept) ? { text: kept.toString() } : { base64: kept.toString("base64") };
  return Buffer.from(JSON.stringify({ reason, ...content, ...(kept.length < bytes.length && { isShortened: true }) }));
}

/** Of such a value. */
export function reasonIn(json: Buffer): string {
  const quoted = /^\{"reason":("(?:[^"\\\p{Cc}]|\\["\\bfnrt]|\\u[0-9a-f]{4})*")/u.exec(
    json.toString("utf8", 0, 8192),
  )?.[1];
  return quoted === undefined ? "the document could not be read" : (JSON.parse(quoted) as string);
}

/** One page, in which each document keeps the version that its own page came with. Deletes and what is unreadable are left out. */
export function joinPages(parts: [Page, Version][]): Page {
  const [keys, headers] = [new Map<number, string>(), new Map<number, Partial<RecordHeader>>()];
  let offset = 0;
  for (const [page, version] of parts) {
    for (const start of page.starts) {
      const key = page.keys?.get(start);
      if (key !== undefined) keys.set(offset + start, key);
      headers.set(offset + start, { ...page.headers?.get(start), version });
    }
    offset += page.bson.length;
  }
  return { bson: Buffer.concat(parts.map(([{ bson }]) => bson)), starts: [...headers.keys()], keys, headers };
}
