import { createRequire } from "node:module";
import type * as Bson from "bson";

let loaded: typeof Bson | undefined;

/** Loaded on first use, since most runs have no filter. It is also the very copy that the MongoDB driver loads. */
export function bson(): typeof Bson {
  loaded ??= createRequire(import.meta.url)("bson") as typeof Bson;
  return loaded;
}

type Build = (...parts: unknown[]) => unknown;

function textOf(value: unknown): string {
  if (typeof value === "string") return value;
  if (typeof value === "number" || value instanceof bson().Long) return value.toString();
  if (value instanceof bson().Double) return String(value.value);
  throw new Error("it takes a string or a number");
}

function integerOf(value: unknown, bits: number): bigint {
  const digits = textOf(value);
  if (!/^[+-]?\d+$/.test(digits)) throw new Error("it takes a whole number");
  const integer = BigInt(digits);
  if (BigInt.asIntN(bits, integer) !== integer) throw new Error("the number is out of range");
  return integer;
}

function fieldOf(value: unknown, name: string): unknown {
  if (typeof value !== "object" || value === null || !(name in value)) throw new Error(`it needs "${name}"`);
  return Reflect.get(value, name);
}

const int32: Build = (value) => Number(integerOf(value, 32));
const decimal: Build = (value) => bson().Decimal128.fromString(textOf(value));
const objectId: Build = (hex) => bson().ObjectId.createFromHexString(textOf(hex));
const uuid: Build = (hex) => new (bson().UUID)(textOf(hex));
const minKey: Build = () => new (bson().MinKey)();
const maxKey: Build = () => new (bson().MaxKey)();

const int64: Build = (value, ...rest) => {
  if (rest.length > 0) throw new Error("it takes one value");
  return bson().Long.fromBigInt(integerOf(value, 64));
};

const double: Build = (value) => {
  const digits = textOf(value);
  if (digits !== "NaN" && (digits.trim() === "" || Number.isNaN(Number(digits)))) throw new Error("it takes a number");
  return new (bson().Double)(Number(digits));
};

const timestamp: Build = (first, second) => {
  const [t, i] = second === undefined ? [fieldOf(first, "t"), fieldOf(first, "i")] : [first, second];
  return new (bson().Timestamp)({ t: Number(integerOf(t, 33)), i: Number(integerOf(i, 33)) });
};

const binary: Build = (subtype, base64) => {
  if (!/^[A-Za-z\d+/]*={0,2}$/.test(textOf(base64))) throw new Error("it takes base64");
  return bson().Binary.createFromBase64(textOf(base64), Number(integerOf(subtype, 9)));
};

/** The pattern is PCRE, for the server to run. JavaScript would refuse some patterns and misread others. */
export const regex: Build = (pattern, flags = "") =>
  new (bson().BSONRegExp)(textOf(pattern), textOf(flags).replace("g", ""));

const ISO_DATE = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d(?::\d\d(?:\.\d{1,3}0*)?)?)(Z|[+-]\d\d:?\d\d)?)?$/;

/** A time without a zone is UTC, so that a filter means the same on every machine. */
const date: Build = (value, ...rest) => {
  if (value === undefined) throw new Error("the present time would differ when the job resumes, so name a date");
  if (rest.length > 0) throw new Error("it takes one value, such as 2024-01-31T12:00:00Z");
  if (typeof value !== "string") {
    const moment = new Date(Number(integerOf(value, 64)));
    if (Number.isNaN(moment.getTime())) throw new Error("the date is out of range");
    return moment;
  }
  const [, day, time = "00:00", zone = "Z"] = ISO_DATE.exec(value) ?? [];
  const moment = new Date(`${day}T${time}${zone}`);
  // JavaScript reads 30 February as a day in March.
  if (Number.isNaN(moment.getTime()) || !new Date(`${day}T00:00Z`).toISOString().startsWith(`${day}T`)) {
    throw new Error("it takes a real date, such as 2024-01-31 or 2024-01-31T12:00:00Z");
  }
  return moment;
};

/** The shell's ways to write a value. Each throws an Error that says what it takes. */
export const CONSTRUCTORS: ReadonlyMap<string, Build> = new Map<string, Build>([
  ["ObjectId", objectId],
  ["ObjectID", objectId],
  ["ISODate", date],
  ["Date", date],
  ["NumberInt", int32],
  ["Int32", int32],
  ["NumberLong", int64],
  ["Long", int64],
  ["Double", double],
  ["NumberDecimal", decimal],
  ["Decimal128", decimal],
  ["UUID", uuid],
  ["BinData", binary],
  ["Binary.createFromBase64", (base64, subtype = 0) => binary(subtype, base64)],
  ["Timestamp", timestamp],
  ["RegExp", regex],
  ["MinKey", minKey],
  ["MaxKey", maxKey],
]);

/** Extended JSON's ways to write a value, by the only field of the wrapping object. */
export const WRAPPERS: ReadonlyMap<string, Build> = new Map<string, Build>([
  ["$oid", objectId],
  ["$date", date],
  ["$numberInt", int32],
  ["$numberLong", int64],
  ["$numberDouble", double],
  ["$numberDecimal", decimal],
  ["$uuid", uuid],
  ["$binary", (value) => binary(Number.parseInt(textOf(fieldOf(value, "subType")), 16), fieldOf(value, "base64"))],
  ["$timestamp", timestamp],
  ["$regularExpression", (value) => regex(fieldOf(value, "pattern"), fieldOf(value, "options"))],
  ["$symbol", (value) => new (bson().BSONSymbol)(textOf(value))],
  ["$minKey", minKey],
  ["$maxKey", maxKey],
]);

/** A bare number keeps every digit and the type that its spelling shows. */
export function bareNumber(digits: string): unknown {
  const value = Number(digits);
  if (/^[+-]?\d+$/.test(digits)) return value === (value | 0) ? value | 0 : int64(digits);
  return Number.isInteger(value) ? double(digits) : value;
}
