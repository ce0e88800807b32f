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
