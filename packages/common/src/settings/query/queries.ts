import type { Document } from "bson";
import { BadValue } from "../bad-value.ts";
import { bson } from "./bson-values.ts";
import { readQuery } from "./query-reader.ts";

const PIPELINE_EXAMPLE = 'Write a list of stages, such as [{"$match": {"state": "SETTLED"}}].';

export function parsePipeline(text: string): Document[] {
  const value = readQuery(text);
  // The Spark connector also takes one stage without the brackets.
  const stages: unknown[] = Array.isArray(value) ? value : [value];
  return stages.map((stage, index) => {
    const [name, ...others] = isDocument(stage) ? Object.keys(stage) : [];
    if (!isDocument(stage) || !name?.startsWith("$") || others.length > 0) {
      throw new BadValue(`stage ${index + 1} is not an object with one $operator`, PIPELINE_EXAMPLE);
    }
    if (name === "$out" || name === "$merge") {
      throw new BadValue(`${name} would write to the source, which is only ever read`, "Remove that stage.");
    }
    if (name === "$changeStream") throw new BadValue("it has a $changeStream", "Remove that stage, and use --follow.");
    return stage;
  });
}

export function parseFilter(text: string): Document {
  const value = readQuery(text);
  if (isDocument(value)) return value;
  throw new BadValue(
    "it is not an object",
    'Write a filter such as {"state": "SETTLED"}. Stages go in mongo.pipeline.',
  );
}

/** An index's name, or its key pattern. */
export function parseHint(text: string): string | Document {
  if (!/^\s*[{["']/.test(text)) return text.trim();
  const value = readQuery(text);
  if (typeof value === "string" || (isDocument(value) && Object.keys(value).length > 0)) return value;
  throw new BadValue("it names no index", 'Give the name of an index, or its keys, such as {"state": 1}.');
}

/** Equal for queries that send the same bytes to the server. An empty query is the same as none. */
export function fingerprint(query: string | Document): string | undefined {
  if (Object.keys(query).length === 0) return undefined;
  return Buffer.from(bson().serialize({ query })).toString("base64");
}

function isDocument(value: unknown): value is Document {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}
