import { BsonType, type RawValue } from "./bson.ts";
import { documentBytes, fitsBits, integerValue } from "./build-value.ts";
import { JsonNumber, type JsonTree, parseJsonTree } from "./json-tree.ts";
import { isWrapperName, unescapeName } from "./names.ts";
import { malformed, nameBytes, parseDouble, parseText, parseWrapper } from "./parse-wrapper.ts";

/** Reads our Extended JSON, relaxed or canonical, back into BSON. Throws a SyntaxError rather than guess. */
export function parseValue(json: string): RawValue {
  return parseTree(parseJsonTree(json));
}

function parseTree(tree: JsonTree): RawValue {
  if (tree === null) return { type: BsonType.null, bytes: Buffer.alloc(0) };
  if (typeof tree === "boolean") return { type: BsonType.bool, bytes: Buffer.of(tree ? 1 : 0) };
  if (typeof tree === "string") return { type: BsonType.string, bytes: parseText(tree) };
  if (tree instanceof JsonNumber) return parseNumber(tree.text);
  if (Array.isArray(tree)) {
    const bytes = documentBytes(tree.map((item, index) => [Buffer.from(String(index)), parseTree(item)]));
    return { type: BsonType.array, bytes };
  }
  if (tree.members.some(([name]) => isWrapperName(name))) return parseWrapper(tree, parseTree);
  const bytes = documentBytes(tree.members.map(([name, value]) => [nameBytes(unescapeName(name)), parseTree(value)]));
  return { type: BsonType.object, bytes };
}

function parseNumber(text: string): RawValue {
  if (text === "-0" || /[.eE]/.test(text)) return parseDouble(text);
  return fitsBits(64, BigInt(text)) ? integerValue(BigInt(text)) : malformed("an integer of 64 bits");
}
