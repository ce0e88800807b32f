import { isDigit, MINUS } from "../characters.ts";

/** A finite number of any size: `digits` times ten to the `exponent`. No zeros lead or trail; zero has no digits. */
export interface Decimal {
  negative: boolean;
  digits: string;
  exponent: number;
}

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,4}))?$/;
/** Longer than any BSON number written out in full, and within what PostgreSQL's numeric holds. */
const MAX_LENGTH = 6200;

export function parseDecimal(text: string): Decimal | undefined {
  const match = text.length > MAX_LENGTH ? null : NUMBER.exec(text);
  if (match === null) return undefined;
  const [, sign, whole = "", fraction = "", exponent = "0"] = match;
  return normalize(sign === "-", whole + fraction, Number(exponent) - fraction.length);
}

function normalize(negative: boolean, digits: string, exponent: number): Decimal {
  let start = 0;
  let end = digits.length;
  while (start < end && digits[start] === "0") start++;
  while (start < end && digits[end - 1] === "0") end--;
  return { negative, digits: digits.slice(start, end), exponent: start === end ? 0 : exponent + digits.length - end };
}

export function isNegativeZero(number: Decimal): boolean {
  return number.negative && number.digits === "";
}

/** Negative for numbers below 0.1. */
export function wholeDigits(number: Decimal): number {
  return number.digits === "" ? Number.NEGATIVE_INFINITY : number.digits.length + number.exponent;
}

export function sameDecimal(a: Decimal, b: Decimal | undefined): boolean {
  return a.negative === b?.negative && a.digits === b.digits && a.exponent === b.exponent;
}

/** Rounds half away from zero, as PostgreSQL does. Returns the same object if nothing had to go. */
export function roundTo(number: Decimal, scale: number): Decimal {
  if (number.digits === "") return number.negative ? { ...number, negative: false } : number;
  if (-number.exponent <= scale) return number;
  const kept = wholeDigits(number) + scale;
  const up = (number.digits[kept] ?? "0") >= "5";
  const digits = BigInt(number.digits.slice(0, Math.max(0, kept))) + (up ? 1n : 0n);
  return normalize(number.negative && digits !== 0n, String(digits), -scale);
}

export function formatDecimal({ negative, digits, exponent }: Decimal): string {
  const sign = negative ? "-" : "";
  if (exponent >= 0) return sign + (digits || "0") + "0".repeat(exponent);
  const padded = digits.padStart(1 - exponent, "0");
  return `${sign}${padded.slice(0, exponent)}.${padded.slice(exponent)}`;
}

export function isWholeNumber(bytes: Buffer, start: number, end: number): boolean {
  const first = bytes[start] === MINUS ? start + 1 : start;
  for (let at = first; at < end; at++) if (!isDigit(bytes[at] as number)) return false;
  return first < end;
}
