import type { Offsets, Version } from "../records/index.ts";
import type { StoredValue } from "./plan.ts";

export interface RangeProgress {
  /** Where to go on: the last id delivered, or the last watermark of the last whole window. */
  position?: StoredValue;
  count: number;
  done?: true;
}

export interface StreamProgress {
  /** The `_data` of the resume token. These sort as text. */
  token: string;
  wholeToken: StoredValue;
  /** Every change up to this time has been published. */
  publishedUpTo: Version;
  /** When that was, in ISO 8601, if a version does not tell. */
  asOf?: string;
  /** Changes published, by namespace. */
  changes: Record<string, number>;
  /** Which collection each name means at this position; empty text after a drop. */
  uuids: Record<string, string>;
}

/** A token's text begins with a type byte and the cluster time. */
export function timeOfToken(token: string): Version {
  return token.slice(2, 18).toLowerCase();
}

/** Progress of the newest run, and of the change stream, which outlives runs. Any part may stand alone as an update. */
export interface Progress {
  run: number;
  ranges: Record<number, RangeProgress>;
  /** For a run that `needsFeed`: the source now keeps every change that the run may not see. */
  hasFeed?: true;
  /** Where each partition ended when the run did. */
  end?: Offsets;
  stream?: StreamProgress;
}

function isFurther(update: RangeProgress, known: RangeProgress | undefined): boolean {
  if (!known) return true;
  return !known.done && (update.done === true || update.count >= known.count);
}

function furthestStream(
  known: StreamProgress | undefined,
  update: StreamProgress | undefined,
): Pick<Progress, "stream"> {
  if (!known || !update) return known || update ? { stream: known ?? update } : {};
  const isOn = update.token === known.token ? update.publishedUpTo >= known.publishedUpTo : update.token > known.token;
  return { stream: isOn ? update : known };
}

/** Progress only moves on, so late, repeated and reordered updates from any number of writers do no harm. */
export function mergeProgress(known: Progress, update: Progress): Progress {
  const stream = furthestStream(known.stream, update.stream);
  if (update.run !== known.run) return { ...(update.run > known.run ? update : known), ...stream };
  const ranges = { ...known.ranges };
  for (const [index, range] of Object.entries(update.ranges)) {
    if (isFurther(range, ranges[Number(index)])) ranges[Number(index)] = range;
  }
  const end = known.end ?? update.end;
  const hasFeed = known.hasFeed ?? update.hasFeed;
  return { run: known.run, ranges, ...(hasFeed && { hasFeed }), ...(end && { end }), ...stream };
}
