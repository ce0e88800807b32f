import { ByteWriter } from "@mongo2yb/common/ejson";
import type { Page, RecordHeader, Unreadable, Version } from "@mongo2yb/common/records";
import type { StreamEvent } from "./event.ts";

const PAGE_BYTES = 2 << 20;
/** About what a record takes besides its document. */
const RECORD_BYTES = 100;

/** Gathers one collection's events into a page. */
export class EventPage {
  private readonly out = new ByteWriter(64 << 10);
  private readonly starts: number[] = [];
  private readonly headers = new Map<number, Pick<RecordHeader, "operation" | "version">>();
  private readonly deletes: { key: string; version: Version }[] = [];
  private readonly unreadable: Unreadable[] = [];
  private readonly seen = new Set<string>();
  private bytes = 0;

  get isFull(): boolean {
    return this.bytes >= PAGE_BYTES;
  }

  add({ write, unreadable }: Omit<StreamEvent, "collection">): void {
    if (unreadable) this.unreadable.push(unreadable);
    this.bytes += RECORD_BYTES + (unreadable?.bytes.length ?? 0);
    if (!write) return;
    const { key, operation, version } = write;
    // Of two with one version the first stays, and a page does not keep its deletes in their place.
    if (this.seen.size === this.seen.add(`${version}${operation === "backfill"}${key}`).size) return;
    if (write.operation === "delete") this.deletes.push({ key, version });
    else {
      this.starts.push(this.out.length);
      this.headers.set(this.out.length, { operation, version });
      this.out.writeBytes(write.document);
      this.bytes += write.document.length;
    }
  }

  toPage(): Page {
    const { out, starts, headers, deletes, unreadable } = this;
    return { bson: out.bytes.subarray(0, out.length), starts, headers, deletes, unreadable };
  }
}
