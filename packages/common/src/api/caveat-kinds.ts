import type { Caveat } from "./types.ts";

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
