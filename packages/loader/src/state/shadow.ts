import { createHash } from "node:crypto";
import type { Version } from "@mongo2yb/common/records";

const LONGEST_PLAIN_KEY = 200;

/** A record key as the bookkeeping indexes it: itself, or a digest if it is long or not fit for a text column. */
export function storedKey(key: string): string {
  if (key.length <= LONGEST_PLAIN_KEY && !key.includes("\0")) return key;
  return `#${createHash("sha256").update(key).digest("hex")}`;
}

/**
 * What made a write. A `snapshot` is the job's first read, and a `reread` is a later run or a repair. A `change` comes
 * from the change feed. A `sweep` deletes what it only presumes to be gone.
 */
export type WriteKind = "snapshot" | "change" | "reread" | "sweep";

/** The newest write of a key, kept so that an older record cannot undo it. It outlives a delete. */
export interface Shadow {
  version: Version;
  kind: WriteKind;
  /** What the write left: a row, none, or a dead letter. */
  state: "row" | "deleted" | "dropped" | "letter";
}
