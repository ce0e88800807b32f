import type { ByteWriter } from "./byte-writer.ts";

/**
 * `own` is what we write: strict JSON, in which a name that looks like a wrapper's is escaped. `export` is whatever
 * other tools write: also the legacy wrappers, the shell's syntax, comments and trailing commas. `plain` is JSON
 * without wrappers, as SQL has it, in which a number that a double would change becomes a decimal.
 */
export type Dialect = "own" | "export" | "plain";

/** A `JsonReader`, as the functions that read one kind of value see it. Each moves `at` past what it has read. */
export interface JsonInput {
  readonly bytes: Buffer;
  readonly view: DataView;
  readonly end: number;
  readonly dialect: Dialect;
  /** A fraction that ends in a zero is read as a decimal, since a double would lose that. */
  readonly keepsScale: boolean;
  readonly out: ByteWriter;
  at: number;
  lines: number;
  /** Moves past white space, and returns the byte after it, or -1 at the end. */
  peek(): number;
  /** Moves past the next byte if it is this one. */
  take(byte: number): boolean;
  /** Appends, as an array, the values from the opening bracket at `at` up to `closing`. */
  readList(closing: number, depth: number): number;
}

export function malformed(expected: string): never {
  throw new SyntaxError(`expected ${expected}`);
}
