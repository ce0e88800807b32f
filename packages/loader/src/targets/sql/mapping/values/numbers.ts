import { isDigit, MINUS, POINT, ZERO } from "../characters.ts";
import type { ValueRule } from "../contract.ts";
import { Kind, type Scanner, type Value } from "../scanner.ts";
import { type CellWriter, Fit, stringOf, writeVerbatim } from "./cell-writer.ts";
import {
  type Decimal,
  formatDecimal,
  isNegativeZero,
  parseDecimal,
  roundTo,
  sameDecimal,
  wholeDigits,
} from "./decimal.ts";

/** Whole numbers of this many digits always fit. */
const SAFE_DIGITS = { 16: 4, 32: 9, 64: 18 };
const SAFE_FLOAT_DIGITS = { 32: 6, 64: 15 };
const INFINITIES = new Set(["Infinity", "-Infinity"]);
const SMALLEST_REAL = 2 ** -126;

export function isNumber({ kind }: Value): boolean {
  return (
    kind === Kind.integer ||
    kind === Kind.double ||
    kind === Kind.long ||
    kind === Kind.decimal ||
    kind === Kind.wrappedDouble
  );
}

function isDouble({ kind }: Value): boolean {
  return kind === Kind.double || kind === Kind.wrappedDouble;
}

function numberText(input: Scanner, value: Value, converts: boolean): string {
  if (isNumber(value)) return input.asciiOf(value);
  return (converts ? stringOf(input, value)?.trim() : undefined) ?? "";
}

/** The common case, decided on the bytes: a number with no exponent, within these digits, and not negative zero. */
function isPlainWithin({ bytes }: Scanner, value: Value, whole: number, scale: number): boolean {
  if (!isNumber(value)) return false;
  const { textStart, textEnd } = value;
  const first = bytes[textStart] === MINUS ? textStart + 1 : textStart;
  let point = textEnd;
  let zero = true;
  for (let at = first; at < textEnd; at++) {
    const byte = bytes[at] as number;
    if (isDigit(byte)) zero &&= byte === ZERO;
    else if (byte === POINT && point === textEnd) point = at;
    else return false;
  }
  if (zero && first !== textStart) return false;
  return point > first && point - first <= whole && (point === textEnd ? 0 : textEnd - point - 1) <= scale;
}

export function integerWriter(bits: 16 | 32 | 64, converts: boolean): CellWriter {
  const safeDigits = SAFE_DIGITS[bits];
  const limit = 1n << BigInt(bits - 1);
  return ({ input }, value, out) => {
    if (isPlainWithin(input, value, safeDigits, 0)) return writeVerbatim(input, value, out);
    const text = numberText(input, value, converts);
    const number = parseDecimal(text);
    if (number === undefined || wholeDigits(number) > 19) return Fit.misfit;
    const rounded = roundTo(number, 0);
    if (rounded !== number && !converts) return Fit.misfit;
    // A large double is written with just enough digits to identify it; an integer column gets all of them.
    const whole = isDouble(value) && rounded === number ? BigInt(Number(text)) : BigInt(formatDecimal(rounded));
    if (whole < -limit || whole >= limit) return Fit.misfit;
    out.writeAscii(String(whole));
    return rounded === number ? Fit.exact : Fit.rounded;
  };
}

export function numericWriter(rule: Extract<ValueRule, { kind: "numeric" }>, converts: boolean): CellWriter {
  const scale = rule.digits?.scale ?? 16383;
  const whole = rule.digits === undefined ? 131072 : rule.digits.precision - scale;
  return ({ input }, value, out) => {
    if (isPlainWithin(input, value, whole, scale)) return writeVerbatim(input, value, out);
    const text = numberText(input, value, converts);
    const number = parseDecimal(text);
    if (number === undefined) {
      if (!(text === "NaN" ? rule.nan : rule.infinity && INFINITIES.has(text))) return Fit.misfit;
      out.writeAscii(text);
      return Fit.exact;
    }
    const rounded = roundTo(number, scale);
    if ((rounded !== number && !converts) || wholeDigits(rounded) > whole) return Fit.misfit;
    // The text as it came keeps trailing zeros, which an unconstrained numeric remembers.
    out.writeAscii(rounded === number && rule.digits === undefined ? text : formatDecimal(rounded));
    return rounded === number ? Fit.exact : Fit.rounded;
  };
}

export function floatWriter(bits: 32 | 64, converts: boolean): CellWriter {
  const safeDigits = SAFE_FLOAT_DIGITS[bits];
  return ({ input }, value, out) => {
    if ((bits === 64 && value.kind === Kind.double) || isPlainWithin(input, value, safeDigits, 0)) {
      return writeVerbatim(input, value, out);
    }
    const text = numberText(input, value, converts);
    if (text === "NaN" || INFINITIES.has(text)) {
      out.writeAscii(text);
      return Fit.exact;
    }
    const number = parseDecimal(text);
    if (number === undefined) return Fit.misfit;
    const nearest = bits === 64 ? Number(text) : Math.fround(Number(text));
    if (!Number.isFinite(nearest) || (bits === 32 && number.digits !== "" && Math.abs(nearest) < SMALLEST_REAL)) {
      return Fit.misfit;
    }
    const exact =
      isDouble(value) && nearest === Number(text) ? true : readsBack(number, nearest, bits, isDouble(value));
    if (!exact && !converts) return Fit.misfit;
    out.writeAscii(isNegativeZero(number) ? "-0" : String(nearest));
    return exact ? Fit.exact : Fit.rounded;
  };
}

/** A float column holds a number if it prints that number again; a whole number must be held to the last digit. */
function readsBack(number: Decimal, nearest: number, bits: 32 | 64, wasDouble: boolean): boolean {
  if (number.digits === "") return true;
  if (number.exponent >= 0 && !wasDouble && BigInt(Math.trunc(nearest)) !== BigInt(formatDecimal(number))) return false;
  if (bits === 64) return sameDecimal(number, parseDecimal(String(nearest)));
  let digits = 1;
  while (Math.fround(Number(nearest.toPrecision(digits))) !== nearest) digits++;
  return sameDecimal(number, parseDecimal(nearest.toPrecision(digits)));
}
