import { z } from "zod";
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
 * two no longer have the same fields; translate between them then, with a codec, and leave the stored names.
 */
export function storedJson<Value>(subject: string, fix: string) {
  return <Stored>(schema: z.ZodType<Stored> & SameFields<Stored, Value>): StoredJson<Value> => ({
    read: (text) => {
      const result = schema.safeParse(parseJson(text));
      if (result.success) return result.data as unknown as Value;
      const [{ path, message }] = result.error.issues as [z.core.$ZodIssue];
      throw new Refusal(`${subject} is damaged${path.length > 0 ? ` at ${path.join(".")}` : ""}: ${message}.`, fix);
    },
    write: (value) => JSON.stringify((schema as z.ZodType<unknown>).encode(value)),
  });
}

type Renamed<Value, From extends keyof Value, To extends string> = Omit<Value, From> & Record<To, Value[From]>;

/** For an object with a field that is stored under another name than the code uses. */
export function renamingField<Value extends object, Stored extends keyof Value & string, Used extends string>(
  schema: z.ZodType<Value>,
  stored: Stored,
  used: Used,
): z.ZodType<Renamed<Value, Stored, Used>> {
  const renamed = <Result>(value: object, from: string, to: string): Result =>
    Object.fromEntries(Object.entries(value).map(([name, field]) => [name === from ? to : name, field])) as Result;
  return z.codec(schema, z.custom<Renamed<Value, Stored, Used>>(), {
    decode: (value) => renamed<Renamed<Value, Stored, Used>>(value, stored, used),
    encode: (value) => renamed<Value>(value, used, stored),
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
