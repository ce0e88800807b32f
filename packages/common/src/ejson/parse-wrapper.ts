import { BsonType, type RawValue } from "./bson.ts";
import { codeWithScopeValue, doubleValue, fitsBits, int32Bytes, int64Bytes, stringBytes } from "./build-value.ts";
import { parseDecimal } from "./decimal128.ts";
import { JsonNumber, JsonObject, type JsonTree } from "./json-tree.ts";

type Part = JsonTree | undefined;

const INTEGER = /^-?\d+$/;
const DOUBLE = /^(?:NaN|-?Infinity|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const ISO_DATE = /^(\d{4}-\d\d-\d\d)T\d\d:\d\d:\d\d(?:\.\d{1,3})?(?:Z|[+-]\d\d:?\d\d)$/;
const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i;
const LONE_SURROGATE = /\p{Surrogate}/u;
const NOTHING = Buffer.alloc(0);

/** Reads an object that has a wrapper's name among its own. `parse` reads the scope of a piece of code. */
export function parseWrapper(wrapper: JsonObject, parse: (tree: JsonTree) => RawValue): RawValue {
  const members = wrapper.members.toSorted(([a], [b]) => (a < b ? -1 : 1));
  const names = members.map(([name]) => name).join(" ");
  const [body, second] = members.map(([, value]) => value);
  switch (names) {
    case "$oid":
      return { type: BsonType.objectId, bytes: objectIdBytes(body) };
    case "$numberInt":
      return { type: BsonType.int, bytes: int32Bytes(Number(integer(body, 32))) };
    case "$numberLong":
      return { type: BsonType.long, bytes: int64Bytes(integer(body, 64)) };
    case "$numberDouble":
      return parseDouble(matching(body, DOUBLE, "a double"));
    case "$numberDecimal":
      return { type: BsonType.decimal, bytes: parseDecimal(text(body)) ?? malformed("an exact Decimal128") };
    case "$date":
      return { type: BsonType.date, bytes: int64Bytes(milliseconds(body)) };
    case "$binary": {
      const [data, subtype] = parts(body, "base64", "subType");
      return binaryValue(base64(data), Number.parseInt(matching(subtype, /^[0-9a-f]{1,2}$/i, "a subtype"), 16));
    }
    case "$uuid":
      return binaryValue(Buffer.from(matching(body, UUID, "a UUID").replaceAll("-", ""), "hex"), 4);
    case "$timestamp":
      return { type: BsonType.timestamp, bytes: Buffer.concat(parts(body, "i", "t").map(uint32Bytes)) };
    case "$regularExpression": {
      const texts = parts(body, "pattern", "options").flatMap((part) => [nameBytes(text(part)), Buffer.of(0)]);
      return { type: BsonType.regex, bytes: Buffer.concat(texts) };
    }
    case "$dbPointer": {
      const [collection, id] = parts(body, "$ref", "$id");
      const bytes = Buffer.concat([parseText(collection), objectIdBytes(parts(id, "$oid")[0])]);
      return { type: BsonType.dbPointer, bytes };
    }
    case "$symbol":
      return { type: BsonType.symbol, bytes: parseText(body) };
    case "$code":
      return { type: BsonType.javascript, bytes: parseText(body) };
    case "$code $scope": {
      const scope = parse(second ?? null);
      return scope.type === BsonType.object ? codeWithScopeValue(parseText(body), scope.bytes) : malformed("a scope");
    }
    case "$minKey":
    case "$maxKey":
      if (!(body instanceof JsonNumber && body.text === "1")) malformed("1");
      return { type: names === "$minKey" ? BsonType.minKey : BsonType.maxKey, bytes: NOTHING };
    case "$undefined":
      return body === true ? { type: BsonType.undefined, bytes: NOTHING } : malformed("true");
    case "$rawString":
      return { type: BsonType.string, bytes: stringBytes(base64(body)) };
    case "$rawBson":
      return { type: BsonType.object, bytes: base64(body) };
    case "$rawBson type":
      return { type: uint32Bytes(second).readUInt8(), bytes: base64(body) };
    default:
      return malformed(`a type wrapper, not the fields ${names}`);
  }
}

export function malformed(expected: string): never {
  throw new SyntaxError(`Malformed Extended JSON: expected ${expected}`);
}

export function parseDouble(number: string): RawValue {
  const value = Number(number);
  return Number.isFinite(value) || !/\d/.test(number) ? doubleValue(value) : malformed("a number that a double holds");
}

/** The bytes of a string value. */
export function parseText(part: Part): Buffer {
  return stringBytes(utf8(text(part)));
}

export function nameBytes(name: string): Buffer {
  return name.includes("\0") ? malformed("a name or pattern without NUL") : utf8(name);
}

function utf8(value: string): Buffer {
  return LONE_SURROGATE.test(value) ? malformed("text without a lone surrogate") : Buffer.from(value);
}

/** The members of an object that has exactly these names, in the order asked for. */
function parts(part: Part, ...names: string[]): JsonTree[] {
  const expected = `an object of ${names.join(" and ")}`;
  if (!(part instanceof JsonObject) || part.members.length !== names.length) malformed(expected);
  return names.map((name) => (part.members.find(([found]) => found === name) ?? malformed(expected))[1]);
}

function text(part: Part): string {
  return typeof part === "string" ? part : malformed("a string");
}

function matching(part: Part, pattern: RegExp, expected: string): string {
  return typeof part === "string" && pattern.test(part) ? part : malformed(expected);
}

function integer(part: Part, bits: 32 | 64): bigint {
  const value = BigInt(matching(part, INTEGER, "an integer in a string"));
  return fitsBits(bits, value) ? value : malformed(`an integer of ${bits} bits`);
}

function uint32Bytes(part: Part): Buffer {
  const value = part instanceof JsonNumber ? Number(part.text) : -1;
  return value >>> 0 === value ? int32Bytes(value | 0) : malformed("an unsigned integer of 32 bits");
}

function objectIdBytes(part: Part): Buffer {
  return Buffer.from(matching(part, /^[0-9a-f]{24}$/i, "24 hex digits"), "hex");
}

function base64(part: Part): Buffer {
  // Node skips what is not base64, so only encoding it again shows that all was read.
  const bytes = Buffer.from(text(part), "base64");
  return bytes.toString("base64") === part ? bytes : malformed("base64");
}

function binaryValue(data: Buffer, subtype: number): RawValue {
  const stored = subtype === 2 ? Buffer.concat([int32Bytes(data.length), data]) : data;
  return { type: BsonType.binData, bytes: Buffer.concat([int32Bytes(stored.length), Buffer.of(subtype), stored]) };
}

function milliseconds(part: Part): bigint {
  if (typeof part !== "string") return integer(parts(part, "$numberLong")[0], 64);
  const day = ISO_DATE.exec(part)?.[1];
  const time = Date.parse(part);
  // `Date.parse` takes 30 February for a day in March.
  const isReal = day !== undefined && !Number.isNaN(time) && new Date(day).toISOString().startsWith(day);
  return isReal ? BigInt(time) : malformed("an ISO 8601 date with a time and a zone");
}
