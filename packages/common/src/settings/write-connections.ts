import type { Settings } from "./settings.ts";

const MOST_UNLESS_LIMITED = 16;

/** How many connections a loader thread begins with, and may rise to. A user who names a number knows their target. */
export function writeConnections(settings: Settings): { first: number; most: number } {
  const first = settings.get("yugabyte.maxPoolSize");
  return { first, most: settings.has("yugabyte.maxPoolSize") ? first : MOST_UNLESS_LIMITED };
}
