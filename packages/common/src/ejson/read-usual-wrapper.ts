// The wrappers that most documents are full of, in their usual spellings. This only saves time: whatever it does not
// know is read as a document, and then unwrapped.

import { BsonType } from "./bson.ts";
import { fitsBits } from "./build-value.ts";
import type { ByteWriter } from "./byte-writer.ts";
import { EXPONENT_BIAS } from "./decimal128.ts";
import { type JsonInput, malformed } from "./json-input.ts";
import { appendDouble, appendInt32, appendInt64, scanNumber, valueOfShort } from "./read-number.ts";

const QUOTE = 0x22;
const COLON = 0x3a;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
const DAY_MS = 86_400_000;

const OID = Buffer.from('"$oid"');
const DATE = Buffer.from('"$date"');
const LONG = Buffer.from('"$numberLong"');
const INT = Buffer.from('"$numberInt"');
const DOUBLE = Buffer.from('"$numberDouble"');
const DECIMAL = Buffer.from('"$numberDecimal"');

/** -1 for a byte that is no hex digit. */
const HEX_DIGITS = Int8Array.from({ length: 256 }, (_, byte) =>
  "0123456789abcdef".indexOf(String.fromCharCode(byte).toLowerCase()),
);
/** Up to the seconds. Each 0 stands for a digit. */
const ISO_SHAPE = Buffer.from("0000-00-00T00:00:00");
const DAYS_BEFORE_MONTH = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334, 365];

/** Reads from the wrapper's name to its closing brace, and returns the type. If it cannot, it leaves all as it was. */
export function readUsualWrapper(input: JsonInput): number | undefined {
  const { at, lines, out } = input;
  const start = out.length;
  const type = readMember(input);
  if (type !== undefined && input.take(CLOSE_OBJECT)) return type;
  input.at = at;
  input.lines = lines;
  out.length = start;
  return undefined;
}

function readMember(input: JsonInput): number | undefined {
  if (takeName(input, OID)) return readObjectId(input);
  if (takeName(input, DATE)) {
    if (!input.take(OPEN_OBJECT)) return readIsoDate(input);
    const isLong =
      input.peek() === QUOTE && takeName(input, LONG) && readQuotedNumber(input, BsonType.long) !== undefined;
    return isLong && input.take(CLOSE_OBJECT) ? BsonType.date : undefined;
  }
  if (takeName(input, LONG)) return readQuotedNumber(input, BsonType.long);
  if (takeName(input, INT)) return readQuotedNumber(input, BsonType.int);
  if (takeName(input, DECIMAL)) return readQuotedNumber(input, BsonType.decimal);
  return takeName(input, DOUBLE) ? readQuotedNumber(input, BsonType.double) : undefined;
}

function takeName(input: JsonInput, name: Buffer): boolean {
  const { bytes, at } = input;
  for (let index = name.length - 1; index > 0; index--) if (bytes[at + index] !== name[index]) return false;
  input.at += name.length;
  if (input.take(COLON)) return true;
  return malformed('":"');
}

function readObjectId(input: JsonInput): number | undefined {
  if (!input.take(QUOTE)) return undefined;
  const { bytes, at, out } = input;
  if (bytes[at + 24] !== QUOTE) return undefined;
  for (let index = 0; index < 12; index++) {
    const high = HEX_DIGITS[bytes[at + 2 * index] as number] as number;
    const low = HEX_DIGITS[bytes[at + 2 * index + 1] as number] as number;
    if ((high | low) < 0) return undefined;
    out.bytes[out.length++] = (high << 4) | low;
  }
  input.at += 25;
  return BsonType.objectId;
}

function readQuotedNumber(input: JsonInput, type: number): number | undefined {
  if (!input.take(QUOTE)) return undefined;
  const { bytes, at, out } = input;
  const number = scanNumber(bytes, at, input.end);
  if (bytes[number.end] !== QUOTE) return undefined;
  input.at = number.end + 1;
  if (!number.isShort)
    return type === BsonType.long ? appendLargeInt64(out, bytes.toString("latin1", at, number.end)) : undefined;
  const value = valueOfShort(number);
  if (type === BsonType.double) return appendDouble(out, value);
  if (type === BsonType.decimal) {
    appendInt64(out, number.coefficient);
    appendInt32(out, 0);
    appendInt32(out, (number.isNegative ? 1 << 31 : 0) | ((EXPONENT_BIAS - number.scale) << 17));
    return type;
  }
  if (number.scale > 0) return undefined;
  if (type === BsonType.long) return appendInt64(out, value);
  return (value | 0) === value ? appendInt32(out, value) : undefined;
}

function appendLargeInt64(out: ByteWriter, text: string): number | undefined {
  const value = /^-?\d{1,19}$/.test(text) ? BigInt(text) : undefined;
  if (value === undefined || !fitsBits(64, value)) return undefined;
  out.view.setBigInt64(out.length, value, true);
  out.length += 8;
  return BsonType.long;
}

/** In UTC, with up to three digits after the seconds. */
function readIsoDate(input: JsonInput): number | undefined {
  if (!input.take(QUOTE)) return undefined;
  const { bytes, at } = input;
  for (let index = 0; index < ISO_SHAPE.length; index++) {
    if (ISO_SHAPE[index] === 0x30 ? !isDigit(bytes[at + index]) : bytes[at + index] !== ISO_SHAPE[index])
      return undefined;
  }
  let end = at + ISO_SHAPE.length;
  let milliseconds = 0;
  if (bytes[end] === 0x2e && isDigit(bytes[end + 1])) {
    for (let unit = 100; isDigit(bytes[++end]) && unit >= 1; unit /= 10)
      milliseconds += unit * ((bytes[end] as number) - 0x30);
  }
  const days = daysSince1970(
    pairAt(bytes, at) * 100 + pairAt(bytes, at + 2),
    pairAt(bytes, at + 5),
    pairAt(bytes, at + 8),
  );
  const hours = pairAt(bytes, at + 11);
  const minutes = pairAt(bytes, at + 14);
  const seconds = pairAt(bytes, at + 17);
  if (
    bytes[end] !== 0x5a ||
    bytes[end + 1] !== QUOTE ||
    days === undefined ||
    hours > 23 ||
    minutes > 59 ||
    seconds > 59
  )
    return undefined;
  appendInt64(input.out, days * DAY_MS + ((hours * 60 + minutes) * 60 + seconds) * 1000 + milliseconds);
  input.at = end + 2;
  return BsonType.date;
}

function isDigit(byte: number | undefined): boolean {
  return (byte as number) >= 0x30 && (byte as number) <= 0x39;
}

function pairAt(bytes: Buffer, at: number): number {
  return ((bytes[at] as number) - 0x30) * 10 + (bytes[at + 1] as number) - 0x30;
}

/** Undefined if there is no such day. */
function daysSince1970(year: number, month: number, day: number): number | undefined {
  if (year < 1 || month < 1 || month > 12) return undefined;
  const leapDay = year % 4 === 0 && (year % 100 !== 0 || year % 400 === 0) ? 1 : 0;
  const before = DAYS_BEFORE_MONTH[month - 1] as number;
  if (day < 1 || day > (DAYS_BEFORE_MONTH[month] as number) - before + (month === 2 ? leapDay : 0)) return undefined;
  const past = year - 1;
  const daysOfYears = past * 365 + ((past / 4) | 0) - ((past / 100) | 0) + ((past / 400) | 0) - 719_162;
  return daysOfYears + before + (month > 2 ? leapDay : 0) + day - 1;
}
