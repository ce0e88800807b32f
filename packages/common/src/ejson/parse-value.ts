import type { RawValue } from "./bson.ts";
import { ByteWriter } from "./byte-writer.ts";
import { type Dialect, malformed } from "./json-input.ts";
import { JsonReader } from "./json-reader.ts";

const LONE_SURROGATE = /\p{Surrogate}/u;
const SHORT_BYTES = 256;
/** Most values are keys, for which a writer of their own would cost more than reading them. */
const scratch = new ByteWriter(4 * SHORT_BYTES);

/** Reads a text that is one value of Extended JSON, relaxed or canonical. Throws a SyntaxError rather than guess. */
export function parseValue(json: string | Buffer, dialect: Dialect = "own", keepsScale = false): RawValue {
  if (typeof json === "string" && LONE_SURROGATE.test(json)) malformed("text without a lone surrogate");
  const bytes = typeof json === "string" ? Buffer.from(json) : json;
  const isShort = bytes.length <= SHORT_BYTES;
  const out = isShort ? scratch : new ByteWriter(bytes.length + 128);
  out.length = 0;
  const reader = new JsonReader(bytes, dialect, out);
  reader.keepsScale = keepsScale;
  const type = reader.readValue();
  if (reader.peek() !== -1) malformed("the end");
  const value = out.bytes.subarray(0, out.length);
  return { type, bytes: isShort ? Buffer.from(value) : value };
}
