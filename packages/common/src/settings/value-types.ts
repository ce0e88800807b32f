import { z } from "zod";
import { parseHost } from "./connection-url.ts";

/** How a setting's text becomes its value. */
export interface ValueType<T> {
  readonly schema: z.ZodType<T, string>;
  /** Completes "It must be ..." in refusals, and fills the reference. */
  readonly allowed: string;
  /** Reduces a value to what two spellings of the same thing share. Without it, the value itself is compared. */
  meaning?(value: T): unknown;
  /** A path: made absolute on load, so that it means the same in every later command. */
  readonly isPath?: true;
}

export type IncrementalStep = { kind: "number"; size: number } | { kind: "duration"; ms: number };

const trimmed = z.string().trim();

export const text: ValueType<string> = { schema: trimmed.min(1), allowed: "text" };

/** Spaces at either end are part of the value. */
export const verbatim: ValueType<string> = { schema: z.string(), allowed: "text" };

export const path: ValueType<string> = { schema: trimmed, allowed: "a file's path", isPath: true };

export const flag: ValueType<boolean> = { schema: trimmed.pipe(z.stringbool()), allowed: "true or false" };

export function matching(pattern: RegExp, allowed: string): ValueType<string> {
  return { schema: trimmed.regex(pattern), allowed };
}

export function wholeNumber(min: number, max?: number): ValueType<number> {
  const range = z
    .int()
    .min(min)
    .max(max ?? Number.MAX_SAFE_INTEGER);
  return {
    schema: trimmed
      .regex(/^[+-]?\d+$/)
      .transform(Number)
      .pipe(range),
    allowed: max === undefined ? `a whole number, ${min} or more` : `a whole number from ${min} to ${max}`,
  };
}

export function positiveNumber(max?: number): ValueType<number> {
  const range = z
    .number()
    .positive()
    .max(max ?? Number.MAX_SAFE_INTEGER);
  return {
    schema: trimmed
      .regex(/^(\d+\.?\d*|\.\d+)$/)
      .transform(Number)
      .pipe(range),
    allowed: max === undefined ? "a number above 0" : `a number above 0, up to ${max}`,
  };
}

/** One of a few words, in any letter case and with or without `-` and `_`. */
export function oneOf<const Word extends string>(
  words: readonly Word[],
  otherSpellings: Partial<Record<NoInfer<Word>, RegExp>> = {},
): ValueType<Word> {
  const fold = (word: string): string => word.toLowerCase().replace(/[-_]/g, "");
  const find = (given: string): string =>
    words.find((word) => fold(word) === fold(given) || otherSpellings[word]?.test(given)) ?? given;
  return {
    schema: trimmed.transform(find).pipe(z.literal(words)),
    allowed: `${words.slice(0, -1).join(", ")} or ${words.at(-1)}`,
  };
}

function splitList(given: string): string[] {
  return given
    .split(",")
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

export function listOf(items: string, item: z.ZodType<string, string> = z.string()): ValueType<string[]> {
  return {
    schema: z.string().transform(splitList).pipe(z.array(item).min(1)),
    allowed: `${items}, separated by commas`,
  };
}

export function someOf<const Word extends string>(words: readonly Word[]): ValueType<string[]> {
  const word = oneOf(words);
  return listOf(`some of ${word.allowed.replace(" or ", " and ")}`, word.schema);
}

/** A list in which order and repeats mean nothing. */
export function setOf(items: string): ValueType<string[]> {
  return { ...listOf(items), meaning: (values) => [...new Set(values)].sort() };
}

const host = z.string().refine((given) => parseHost(given) !== undefined);

export const hosts: ValueType<string[]> = listOf("host or host:port", host);

export const brokers: ValueType<string[]> = listOf(
  "host or host:port",
  z
    .string()
    .transform((given) => given.replace(/^(plaintext|kafka):\/\//i, ""))
    .pipe(host)
    .transform((given) => (parseHost(given)?.port === undefined ? `${given}:9092` : given)),
);

export const httpUrl: ValueType<string> = {
  schema: trimmed.pipe(z.url({ protocol: /^https?$/ })),
  allowed: "an http:// or https:// URL",
};

export const regularExpression: ValueType<string> = {
  schema: z.string().refine((source) => {
    try {
      return !new RegExp(source).test("");
    } catch {
      return false;
    }
  }),
  allowed: "a regular expression that matches at least one character",
};

export const sqlType: ValueType<string> = {
  ...text,
  allowed: "a PostgreSQL or Spark SQL type",
  meaning: (name) => (name.includes('"') ? name : name.toLowerCase().replace(/\s+/g, "")),
};

const UNIT_MS: Record<string, number> = { ms: 1, s: 1e3, m: 60e3, h: 3600e3, d: 86_400e3, w: 604_800e3 };

export const incrementalStep: ValueType<IncrementalStep> = {
  schema: trimmed
    .regex(/^\d+(\.\d+)?\s*(ms|s|m|h|d|w)?$/i)
    .transform((given): IncrementalStep => {
      const size = Number.parseFloat(given);
      const unit = UNIT_MS[given.replace(/[\d.\s]/g, "").toLowerCase()];
      return unit === undefined ? { kind: "number", size } : { kind: "duration", ms: Math.round(size * unit) };
    })
    .refine((step) => (step.kind === "number" ? step.size : step.ms) > 0),
  allowed: "a number (1000) or a duration in ms, s, m, h, d or w (1d)",
};

/** Text that stays text, once `parse` has accepted it. `parse` throws a BadValue that says what is wrong. */
export function parsedBy(parse: (given: string) => unknown, allowed: string): ValueType<string> {
  return {
    schema: trimmed.transform((given) => {
      parse(given);
      return given;
    }),
    allowed,
  };
}
