import type { RawValue } from "./bson.ts";
import { ByteWriter } from "./byte-writer.ts";
import { type Dialect, malformed } from "./json-input.ts";
import { JsonReader } from "./json-reader.ts";

const LONE_SURROGATE = /\p{Surrogate}/u;

/** Reads a text that is one value of Extended JSON, relaxed or canonical. Throws a SyntaxError rather than guess. */
export function parseValue(json: string | Buffer, dialect: Dialect = "own", keepsScale = false): RawValue {
  if (typeof json === "string" && LONE_SURROGATE.test(json)) malformed("text without a lone surrogate");
  const bytes = typeof json === "string" ? Buffer.from(json) : json;
  const out = new ByteWriter(bytes.length + 128);
  const reader = new JsonReader(bytes, dialect, out);
  reader.keepsScale = keepsScale;
  const type = reader.readValue();
  if (reader.peek() !== -1) malformed("the end");
  return { type, bytes: out.bytes.subarray(0, out.length) };
}
