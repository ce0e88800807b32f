/** Something that the application would miss after the switch. */
export interface Caveat {
  kind: (typeof CAVEAT_KINDS)[number];
  namespace: string;
  detail: string;
  /** Null where no statement mends it. */
  sql: string | null;
}

/** The gravest first. */
export const CAVEAT_KINDS = ["left-out", "not-copied", "unique", "rounded", "index", "info"] as const;

const UNSAFE_KINDS: readonly string[] = CAVEAT_KINDS.slice(0, 3);

/** Whether it stands in the way of a cutover, until it is mended or accepted. */
export function isUnsafe({ kind }: Caveat): boolean {
  return UNSAFE_KINDS.includes(kind);
}
