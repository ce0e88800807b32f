import type { Caveat, PlanResult } from "./types.ts";

/** The gravest first. */
export const CAVEAT_KINDS = [
  "left-out",
  "not-copied",
  "unique",
  "rounded",
  "index",
  "info",
] as const satisfies Caveat["kind"][];

const UNSAFE_KINDS: readonly string[] = CAVEAT_KINDS.slice(0, 3);

/** Whether it stands in the way of a cutover, until it is mended or accepted. */
export function isUnsafe({ kind }: Caveat): boolean {
  return UNSAFE_KINDS.includes(kind);
}

/** An index that is not built is both a hazard and a caveat, and should be shown once. */
export function hazardsBeyondCaveats({ hazards, caveats, skipped }: PlanResult): string[] {
  const reasons = [...new Set(skipped.map(({ reason }) => reason))];
  const said = new Set(
    caveats.flatMap(({ namespace, detail }) => [
      `${namespace}: ${detail}`,
      ...reasons.map((reason) => skippedHazard(namespace, reason)),
    ]),
  );
  return hazards.filter((hazard) => !said.has(hazard));
}

export function skippedHazard(namespace: string, reason: string): string {
  return `${namespace} is skipped: ${reason}`;
}
