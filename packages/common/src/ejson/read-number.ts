import { BsonType, type RawValue } from "./bson.ts";
import { doubleValue, fitsBits, integerValue } from "./build-value.ts";
import type { ByteWriter } from "./byte-writer.ts";
import { parseDecimal } from "./decimal128.ts";
import { exactNumberValue, isPrintOfDouble, numberOfType } from "./exact-number.ts";
import { type Dialect, type JsonInput, malformed } from "./json-input.ts";

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
/** A whole number of this many digits is exact in a double, and so is each of these powers. */
const EXACT_DIGITS = 15;
const POWERS_OF_TEN = Float64Array.from({ length: EXACT_DIGITS + 1 }, (_, power) => Number(`1e${power}`));
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?$/;

/** The number that `scanNumber` last read. One object serves for all, since this is done for every number. */
const scanned = {
  end: 0,
  isNegative: false,
  /** Its digits without the point, how many there are, and how many of them follow the point. */
  coefficient: 0,
  digits: 0,
  scale: 0,
  /** It is well formed, has no exponent, and its coefficient is exact. */
  isShort: false,
};

export function scanNumber(bytes: Buffer, start: number, end: number): typeof scanned {
  const first = bytes[start] === MINUS ? start + 1 : start;
  let coefficient = 0;
  let point = -1;
  let at = first;
  for (; at < end; at++) {
    const digit = (bytes[at] as number) - ZERO;
    if (digit >= 0 && digit <= 9) coefficient = coefficient * 10 + digit;
    else if (digit === POINT - ZERO && point < 0) point = at;
    else break;
  }
  const whole = (point < 0 ? at : point) - first;
  scanned.isNegative = first > start;
  scanned.coefficient = coefficient;
  scanned.scale = point < 0 ? 0 : at - point - 1;
  scanned.digits = whole + scanned.scale;
  const isWellFormed = whole > 0 && point !== at - 1 && (whole === 1 || bytes[first] !== ZERO);
  const hasExponent = at < end && ((bytes[at] as number) | 0x20) === 0x65;
  if (hasExponent) for (at++; at < end && /[\d+-]/.test(String.fromCharCode(bytes[at] as number)); ) at++;
  scanned.isShort = isWellFormed && !hasExponent && scanned.digits <= EXACT_DIGITS;
  scanned.end = at;
  return scanned;
}

/** The nearest double to a short number, since division rounds correctly. */
export function valueOfShort({ isNegative, coefficient, scale }: typeof scanned): number {
  return (isNegative ? -coefficient : coefficient) / (POWERS_OF_TEN[scale] as number);
}

export function appendInt32(out: ByteWriter, value: number): number {
  out.view.setInt32(out.length, value, true);
  out.length += 4;
  return BsonType.int;
}

/** For a whole number of up to 53 bits. */
export function appendInt64(out: ByteWriter, value: number): number {
  out.view.setInt32(out.length, value | 0, true);
  out.view.setInt32(out.length + 4, Math.floor(value / 0x1_0000_0000), true);
  out.length += 8;
  return BsonType.long;
}

export function appendDouble(out: ByteWriter, value: number): number {
  out.view.setFloat64(out.length, value, true);
  out.length += 8;
  return BsonType.double;
}

/** Appends a bare number and returns its type: a double if it has a point or an exponent. Undefined if it has no digits. */
export function readNumber(input: JsonInput): number | undefined {
  const { bytes, at, out } = input;
  const number = scanNumber(bytes, at, input.end);
  if (number.digits === 0) return undefined;
  input.at = number.end;
  const text = input.keepsScale && bytes.toString("latin1", at, number.end);
  const scaled = text && /\.\d*0$/.test(text) && parseDecimal(text);
  if (scaled) {
    out.writeBytes(scaled);
    return BsonType.decimal;
  }
  if (number.isShort) {
    const value = valueOfShort(number);
    if (number.scale > 0 || Object.is(value, -0)) return appendDouble(out, value);
    return (value | 0) === value ? appendInt32(out, value) : appendInt64(out, value);
  }
  const { type, bytes: stored } = longNumberValue(bytes.toString("latin1", at, number.end), input.dialect);
  out.writeBytes(stored);
  return type;
}

function longNumberValue(text: string, dialect: Dialect): RawValue {
  if (!NUMBER.test(text)) return malformed("a number");
  if (dialect === "plain") return exactNumberValue(text) ?? malformed("a number of at most 34 digits");
  const double = Number(text);
  if (dialect === "export" && /[.eE]/.test(text) && !isPrintOfDouble(text))
    return numberOfType(text, BsonType.decimal) ?? malformed("a number of at most 34 digits");
  if (!Number.isFinite(double)) return malformed("a number that a double holds");
  if (/[.eE]/.test(text)) return doubleValue(double);
  if (fitsBits(64, BigInt(text))) return integerValue(BigInt(text));
  if (dialect === "own") return malformed("an integer of 64 bits");
  // JavaScript writes a large double without a point. Any other such number keeps its digits.
  if (String(double) === text || BigInt(double) === BigInt(text)) return doubleValue(double);
  return { type: BsonType.decimal, bytes: parseDecimal(text) ?? malformed("an integer of at most 34 digits") };
}
