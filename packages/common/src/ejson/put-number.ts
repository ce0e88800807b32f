import { decimalText, EXPONENT_BIAS } from "./decimal128.ts";
import { putPadded, putWhole } from "./digits.ts";
import { Literal, putAscii, putWrapperEnd } from "./literal.ts";

const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const POWERS_OF_TEN = Float64Array.of(1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8);
const LONG = new Literal('{"$numberLong":"');
const DECIMAL = new Literal('{"$numberDecimal":"');

export function putInt32(view: DataView, to: number, value: number): number {
  if (value >= 0) return putWhole(view, to, value);
  view.setUint8(to, MINUS);
  return putWhole(view, to + 1, -value);
}

/** An Int64, from its two signed halves. */
export function putLong(view: DataView, to: number, low: number, high: number): number {
  const at = LONG.put(view, to);
  if (high >= 0) return putWrapperEnd(view, putUnsigned64(view, at, low >>> 0, high));
  view.setUint8(at, MINUS);
  return putWrapperEnd(view, putUnsigned64(view, at + 1, -low >>> 0, low === 0 ? -high : ~high));
}

function putUnsigned64(view: DataView, to: number, low: number, high: number): number {
  if (high < 0x200000) return putWhole(view, to, high * 0x1_0000_0000 + low);
  // 2^32 is 4294 millions and 967296. Split that way, every step stays exact in a double.
  const units = high * 967_296 + low;
  const carry = Math.floor(units / 1e6);
  return putPadded(view, putWhole(view, to, high * 4294 + carry), (units - carry * 1e6) | 0, 6);
}

/**
 * The text of `String(value)`, with `.0` after a whole number.
 *
 * Short decimals skip the string. Division rounds correctly, so `n / 10^k === size` shows that the decimal n * 10^-k
 * reads back as `size`. No two decimals of at most 15 digits read as the same double, so with n <= 10^15 that decimal,
 * less its trailing zeros, is the shortest one. `String` writes it without an exponent from 1e-6 up.
 */
export function putDouble(view: DataView, to: number, value: number): number {
  const size = Math.abs(value);
  if (size < 1e13 && (size >= 1e-6 || Object.is(value, 0))) {
    const scale = size < 1e7 && Math.floor(size * 100 + 0.5) / 100 !== size ? 8 : 2;
    const power = POWERS_OF_TEN[scale] as number;
    const scaled = Math.floor(size * power + 0.5);
    if (scaled / power === size) {
      view.setUint8(to, MINUS);
      return trimZeros(view, putScaled(view, value < 0 ? to + 1 : to, scaled, scale));
    }
  }
  return putAscii(view, to, doubleJson(value));
}

function doubleJson(value: number): string {
  if (Object.is(value, -0)) return '{"$numberDouble":"-0.0"}';
  if (!Number.isFinite(value)) return `{"$numberDouble":"${value}"}`;
  return Number.isInteger(value) && Math.abs(value) < 1e21 ? `${value}.0` : String(value);
}

/** Drops the zeros before `end`, keeping one digit after the point. */
function trimZeros(view: DataView, end: number): number {
  let at = end;
  while (view.getUint8(at - 1) === ZERO) at--;
  return view.getUint8(at - 1) === POINT ? at + 1 : at;
}

/** `scaled` * 10^-`scale`, with exactly `scale` digits (1 to 8) after the point. */
function putScaled(view: DataView, to: number, scaled: number, scale: number): number {
  const power = POWERS_OF_TEN[scale] as number;
  const whole = Math.floor(scaled / power);
  const point = putWhole(view, to, whole);
  view.setUint8(point, POINT);
  return putPadded(view, point + 1, (scaled - whole * power) | 0, scale);
}

/** The Decimal128 at `at`. Amounts of money, with a coefficient below 2^53 and up to six places, skip BigInt. */
export function putDecimal(view: DataView, to: number, bson: Buffer, source: DataView, at: number): number {
  const top = source.getInt32(at + 12, true);
  const high = source.getInt32(at + 4, true);
  const scale = EXPONENT_BIAS - ((top >> 17) & 0x3fff);
  const isSmall = ((top & 0x1ffff) | source.getInt32(at + 8, true) | (high >> 21)) === 0;
  let end = DECIMAL.put(view, to);
  if (!isSmall || scale < 0 || scale > 6) return putWrapperEnd(view, putAscii(view, end, decimalText(bson, at)));
  if (top < 0) view.setUint8(end++, MINUS);
  const coefficient = high * 0x1_0000_0000 + source.getUint32(at, true);
  return putWrapperEnd(view, scale === 0 ? putWhole(view, end, coefficient) : putScaled(view, end, coefficient, scale));
}
