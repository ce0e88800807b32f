import type { ValueType } from "../value-types.ts";

/**
 * What is remembered between commands. A job remembers its `source` and how it is `reading`; a load remembers its
 * `mapping` and `destination`. Only `reading` may change from one run to the next.
 */
export type Scope = "source" | "reading" | "mapping" | "destination";

export interface Declaration {
  readonly type: ValueType<unknown>;
  readonly doc: string;
  /** Spelled as a user would write it. */
  readonly default?: string;
  /** For the reference: what happens when a key without a default is left out. */
  readonly unset?: string;
  readonly scope?: Scope;
  /** The value is a secret, or a URL that may hold one. It is never echoed, and `<key>File` may supply it. */
  readonly secret?: "value" | "url";
  /** `collection.<name>.<key>` may override it. */
  readonly perCollection?: true;
  readonly aliases?: readonly string[];
}

export type Declarations = Record<string, Declaration>;
