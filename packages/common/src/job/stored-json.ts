import type { z } from "zod";
import { Refusal } from "../runtime/index.ts";

/** With every field required, so that a renamed optional one is noticed too. */
type Whole<T> = T extends object ? { -readonly [Key in keyof T]-?: Whole<Exclude<T[Key], undefined>> } : T;
type SameFields<A, B> = [Whole<A>, Whole<B>] extends [Whole<B>, Whole<A>] ? unknown : never;

export interface StoredJson<Value> {
  read(text: string): Value;
  write(value: Value): string;
}

/**
 * The boundary between a type that the code works with and the schema of what is stored. It stops compiling when the
 * two no longer have the same fields; translate between them then, and leave the schema as it is.
 */
export function storedJson<Value>(subject: string, fix: string) {
  return <Stored>(schema: z.ZodType<Stored> & SameFields<Stored, Value>): StoredJson<Value> => ({
    read: (text) => {
      const result = schema.safeParse(parseJson(text));
      if (result.success) return result.data as unknown as Value;
      const [{ path, message }] = result.error.issues as [z.core.$ZodIssue];
      throw new Refusal(`${subject} is damaged${path.length > 0 ? ` at ${path.join(".")}` : ""}: ${message}.`, fix);
    },
    write: (value) => JSON.stringify(value),
  });
}

/** Undefined for text that is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
