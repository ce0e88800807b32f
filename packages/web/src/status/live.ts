// What the server tells the page.

import type { StatusResult } from "@mongo2yb/common/api";

export interface Sample {
  /** Seconds since 1970. */
  at: number;
  rate: number | null;
  lag: number | null;
}

export interface Live {
  status: StatusResult;
  /** How long ago that was seen. */
  ageMs: number;
  /** Why there is nothing newer, if that is known. */
  fault: string | null;
  history: Sample[];
}

/** Null where no collection knows it. */
export function totalOf(
  { collections }: StatusResult,
  field: "lag" | "written" | "deadLetters" | "changes",
): number | null {
  const known = collections.flatMap((collection) => collection[field] ?? []);
  return known.length > 0 ? known.reduce((sum, value) => sum + value, 0) : null;
}

export function usesKafka({ collections }: StatusResult): boolean {
  return collections.some(({ topic }) => topic !== null);
}

/** Through Kafka, in records. Without it none ever wait, so a follower's is in seconds behind the source. */
export function lagOf(status: StatusResult, now: number): number | null {
  if (usesKafka(status)) return totalOf(status, "lag");
  return status.follows && !status.fallback
    ? Math.max(0, Math.round((now - Date.parse(status.dataAsOf)) / 1000))
    : null;
}

/** There is work to do, and nobody to do it. */
export function isStopped({ phase, workers, cutoverAt }: StatusResult): boolean {
  return workers.extractors.length === 0 && workers.loaders?.length === 0 && phase !== "complete" && !cutoverAt;
}
