// The JavaScript values that stand for BSON's types in a transform, in both directions.
import {
  Binary,
  BSONRegExp,
  Decimal128,
  type Double,
  type Int32,
  type Long,
  MaxKey,
  MinKey,
  ObjectId,
  Timestamp,
  UUID,
} from "bson";

const MAX_DATE_MS = 8.64e15;
const YEAR_10000_MS = 253_402_300_800_000;

/** A value that JavaScript has no exact form for. It can be kept, moved or removed. */
export class OpaqueValue {
  constructor(readonly json: string) {}
}

/** `body` is the value of the wrapper's first field, and `json` the whole wrapper. */
export function valueOfWrapper(name: string, body: unknown, json: string): unknown {
  switch (name) {
    case "$oid":
      return ObjectId.createFromHexString(body as string);
    case "$numberLong":
      return BigInt(body as string);
    case "$numberDouble":
      return Number(body);
    case "$numberDecimal":
      return Decimal128.fromString(body as string);
    case "$date": {
      const time = typeof body === "string" ? Date.parse(body) : Number(body);
      return Math.abs(time) <= MAX_DATE_MS ? new Date(time) : new OpaqueValue(json);
    }
    case "$binary": {
      const { base64, subType } = body as { base64: string; subType: string };
      const bytes = Buffer.from(base64, "base64");
      return subType === "04" && bytes.length === 16
        ? new UUID(bytes)
        : new Binary(bytes, Number.parseInt(subType, 16));
    }
    case "$timestamp":
      return new Timestamp(body as { t: number; i: number });
    case "$regularExpression": {
      // BSONRegExp sorts the options, and refuses any but these.
      const { pattern, options } = body as { pattern: string; options: string };
      return /^i?l?m?s?u?x?$/.test(options) ? new BSONRegExp(pattern, options) : new OpaqueValue(json);
    }
    case "$minKey":
      return new MinKey();
    case "$maxKey":
      return new MaxKey();
    default:
      return new OpaqueValue(json);
  }
}

export function stringJson(text: string): string {
  if (/\p{Surrogate}/u.test(text))
    throw new Error("half of a surrogate pair, as left by cutting a string inside a character");
  return JSON.stringify(text);
}

export function doubleJson(value: number): string {
  if (Object.is(value, -0)) return '{"$numberDouble":"-0.0"}';
  if (!Number.isFinite(value)) return `{"$numberDouble":"${value}"}`;
  return Number.isInteger(value) && Math.abs(value) < 1e21 ? `${value}.0` : String(value);
}

export function longJson(value: bigint): string {
  if (BigInt.asIntN(64, value) !== value) throw new Error("an integer of more than 64 bits");
  return `{"$numberLong":"${value}"}`;
}

/** The narrowest type that holds the number. */
export function numberJson(value: number): string {
  if (Object.is(value, value | 0)) return String(value);
  return Number.isSafeInteger(value) && value !== 0 ? longJson(BigInt(value)) : doubleJson(value);
}

/** Any object that is neither a document nor an array. */
export function instanceJson(value: object): string {
  if (value instanceof OpaqueValue) return value.json;
  if (value instanceof Date) return dateJson(value);
  if (value instanceof Uint8Array) return binaryJson(value, 0);
  if (value instanceof RegExp) return regexJson(value.source, value.flags.replace(/[^imsu]/g, ""));
  // By tag rather than by class, since the user's file may import a copy of bson of its own.
  switch (Reflect.get(value, "_bsontype")) {
    case "ObjectId":
      return `{"$oid":"${(value as ObjectId).toHexString()}"}`;
    case "Decimal128":
      return `{"$numberDecimal":"${value.toString()}"}`;
    case "Binary":
      return binaryJson((value as Binary).buffer.subarray(0, (value as Binary).position), (value as Binary).sub_type);
    case "Long":
      return longJson((value as Long).toBigInt());
    case "Int32":
      return String((value as Int32).value);
    case "Double":
      return doubleJson((value as Double).value);
    case "Timestamp":
      return `{"$timestamp":{"t":${(value as Timestamp).high >>> 0},"i":${(value as Timestamp).low >>> 0}}}`;
    case "BSONRegExp":
      return regexJson((value as BSONRegExp).pattern, (value as BSONRegExp).options);
    case "MinKey":
      return '{"$minKey":1}';
    case "MaxKey":
      return '{"$maxKey":1}';
    default:
      throw new Error(`a ${value.constructor?.name}`);
  }
}

function dateJson(date: Date): string {
  const time = date.getTime();
  if (Number.isNaN(time)) throw new Error("an invalid Date");
  return `{"$date":${time >= 0 && time < YEAR_10000_MS ? `"${date.toISOString()}"` : longJson(BigInt(time))}}`;
}

function binaryJson(bytes: Uint8Array, subtype: number): string {
  const base64 = Buffer.from(bytes).toString("base64");
  return `{"$binary":{"base64":"${base64}","subType":"${subtype.toString(16).padStart(2, "0")}"}}`;
}

function regexJson(pattern: string, options: string): string {
  return `{"$regularExpression":{"pattern":${stringJson(pattern)},"options":${stringJson(options)}}}`;
}
