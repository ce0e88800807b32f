// The values that wrappers and the shell's constructors stand for, made from their parts. Each throws a SyntaxError
// for a part of the wrong kind.
import { BsonType, elements, type RawValue } from "./bson.ts";
import { codeWithScopeValue, doubleValue, fitsBits, int32Bytes, int64Bytes, integerValue } from "./build-value.ts";
import { decimalText, parseDecimal } from "./decimal128.ts";
import { malformed } from "./json-input.ts";

/** A member of a wrapper, or an argument of a constructor. */
export type Part = RawValue | undefined;

const DOUBLE = /^(?:NaN|[+-]?Infinity|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?)$/;
const ISO_DATE = /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,3})?)?)0*(Z|[+-]\d\d(?::?\d\d)?)$/;
const UUID = /^[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}$/i;

export function valueWithoutBytes(type: number): RawValue {
  return { type, bytes: Buffer.alloc(0) };
}

/** As it is stored, with its length and its NUL. */
export function stringOf(part: Part): Buffer {
  return part?.type === BsonType.string ? part.bytes : malformed("a string");
}

export function textOf(part: Part): string {
  return stringOf(part).subarray(4, -1).toString();
}

function matching(part: Part, pattern: RegExp, expected: string): string {
  return part?.type === BsonType.string && pattern.test(textOf(part)) ? textOf(part) : malformed(expected);
}

/** A bare number, or one in a string. */
function numberTextOf(part: Part): string {
  if (part?.type === BsonType.int) return String(part.bytes.readInt32LE());
  if (part?.type === BsonType.long) return String(part.bytes.readBigInt64LE());
  if (part?.type === BsonType.decimal) return decimalText(part.bytes, 0);
  if (part?.type !== BsonType.double) return textOf(part);
  return Object.is(part.bytes.readDoubleLE(), -0) ? "-0" : String(part.bytes.readDoubleLE());
}

function integerOf(part: Part): bigint {
  const text = numberTextOf(part);
  return /^-?\d{1,30}$/.test(text) ? BigInt(text) : malformed("an integer");
}

export function int32Value(part: Part): RawValue {
  const value = integerOf(part);
  return fitsBits(32, value) ? integerValue(value) : malformed("an integer of 32 bits");
}

export function int64Value(part: Part): RawValue {
  const value = integerOf(part);
  return fitsBits(64, value) ? { type: BsonType.long, bytes: int64Bytes(value) } : malformed("an integer of 64 bits");
}

export function doubleValueOf(part: Part): RawValue {
  const text = numberTextOf(part);
  const isHeld = DOUBLE.test(text) && (Number.isFinite(Number(text)) || !/\d/.test(text));
  return isHeld ? doubleValue(Number(text)) : malformed("a number that a double holds");
}

export function decimalValue(part: Part): RawValue {
  return { type: BsonType.decimal, bytes: parseDecimal(numberTextOf(part)) ?? malformed("an exact Decimal128") };
}

export function objectIdValue(part: Part): RawValue {
  return { type: BsonType.objectId, bytes: Buffer.from(matching(part, /^[0-9a-f]{24}$/i, "24 hex digits"), "hex") };
}

/** From ISO 8601, or from a count of milliseconds. */
export function dateValue(part: Part): RawValue {
  return part?.type === BsonType.string
    ? isoDateValue(textOf(part))
    : { type: BsonType.date, bytes: int64Value(part).bytes };
}

/** `Date.parse` takes 30 February for a day in March. */
export function isRealDay(day: string): boolean {
  return new Date(`${day}T00:00Z`).toJSON()?.startsWith(day) === true;
}

export function isoDateValue(text: string): RawValue {
  const [, day = "", clock, zone = ""] = ISO_DATE.exec(text) ?? [];
  const time = Date.parse(`${day}T${clock}${zone.length === 3 ? `${zone}:00` : zone}`);
  const isReal = day !== "" && !Number.isNaN(time) && isRealDay(day);
  return isReal
    ? { type: BsonType.date, bytes: int64Bytes(BigInt(time)) }
    : malformed("a real date in ISO 8601, with a time, a zone and no microseconds");
}

export function base64Of(part: Part): Buffer {
  // Node skips what is not base64, so only encoding it again shows that all was read.
  const text = textOf(part);
  const bytes = Buffer.from(text, "base64");
  return bytes.toString("base64") === text ? bytes : malformed("base64");
}

export function hexOf(part: Part): Buffer {
  const text = matching(part, /^[0-9a-f]*$/i, "hex digits");
  return text.length % 2 === 0 ? Buffer.from(text, "hex") : malformed("pairs of hex digits");
}

export function uuidOf(part: Part): Buffer {
  return Buffer.from(matching(part, UUID, "a UUID").replaceAll("-", ""), "hex");
}

/** In hex if it is a string. */
export function subtypeOf(part: Part): number {
  const subtype =
    part?.type === BsonType.int
      ? part.bytes.readInt32LE()
      : Number.parseInt(matching(part, /^[0-9a-f]{1,2}$/i, "a subtype"), 16);
  return subtype >= 0 && subtype <= 255 ? subtype : malformed("a subtype");
}

export function binaryValue(data: Buffer, subtype: number): RawValue {
  const stored = subtype === 2 ? Buffer.concat([int32Bytes(data.length), data]) : data;
  return { type: BsonType.binData, bytes: Buffer.concat([int32Bytes(stored.length), Buffer.of(subtype), stored]) };
}

export function timestampValue(seconds: Part, increment: Part): RawValue {
  const halves = [increment, seconds].map((part) => {
    const value = integerOf(part);
    return BigInt.asUintN(32, value) === value
      ? int32Bytes(Number(value) | 0)
      : malformed("an unsigned integer of 32 bits");
  });
  return { type: BsonType.timestamp, bytes: Buffer.concat(halves) };
}

export function regexValue(pattern: string, options: string): RawValue {
  if (`${pattern}${options}`.includes("\0")) malformed("a pattern without NUL");
  return { type: BsonType.regex, bytes: Buffer.from(`${pattern}\0${options}\0`) };
}

export function dbPointerValue(collection: Part, id: Part): RawValue {
  if (id?.type !== BsonType.objectId) return malformed("an ObjectId");
  return { type: BsonType.dbPointer, bytes: Buffer.concat([stringOf(collection), id.bytes]) };
}

export function codeValue(code: Part, scope: Part): RawValue {
  if (!scope) return { type: BsonType.javascript, bytes: stringOf(code) };
  return scope.type === BsonType.object ? codeWithScopeValue(stringOf(code), scope.bytes) : malformed("a scope");
}

/** The members of a document that has exactly these names, in the order asked for. */
export function membersOf(part: Part, ...names: string[]): RawValue[] {
  const members = part?.type === BsonType.object ? [...elements(part.bytes, 0)] : [];
  const found = names.flatMap((name) => members.find((member) => member.name === name) ?? []);
  return found.length === names.length && members.length === names.length
    ? found
    : malformed(`an object of ${names.join(" and ")}`);
}
