// IEEE 754 decimal128 in its binary encoding, and its text as the BSON specification spells it.

export const EXPONENT_BIAS = 6176;
const MAX_EXPONENT = 6111;
const MAX_DIGITS = 34;
/** A double holds any whole number of this many digits. */
const SHORT_DIGITS = 15;
const COEFFICIENT_LIMIT = 10n ** 34n;
const DECIMAL_TEXT = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d+))?$/;
const SPECIAL_TOP_BYTES = new Map([
  ["NaN", 0x7c],
  ["Infinity", 0x78],
  ["-Infinity", 0xf8],
]);

/** `coefficient` * 10^`exponent` */
export interface FiniteDecimal {
  negative: boolean;
  coefficient: bigint;
  exponent: number;
}

/** NaN and the infinities come back as JavaScript's own. */
export function readDecimal(bytes: Buffer, at: number): FiniteDecimal | number {
  const top = bytes.readInt32LE(at + 12);
  const negative = top < 0;
  const combination = (top >> 26) & 0x1f;
  if (combination === 0x1f) return Number.NaN;
  if (combination === 0x1e) return negative ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
  // The standard reads a coefficient of more than 34 digits as zero, and this second form holds no other kind.
  if (combination >= 0x18) return { negative, coefficient: 0n, exponent: ((top >> 15) & 0x3fff) - EXPONENT_BIAS };
  const stored = (BigInt.asUintN(49, bytes.readBigUInt64LE(at + 8)) << 64n) | bytes.readBigUInt64LE(at);
  const coefficient = stored < COEFFICIENT_LIMIT ? stored : 0n;
  return { negative, coefficient, exponent: ((top >> 17) & 0x3fff) - EXPONENT_BIAS };
}

/** The text of the Decimal128 at `at`, as in `$numberDecimal`. */
export function decimalText(bytes: Buffer, at: number): string {
  const decimal = readDecimal(bytes, at);
  if (typeof decimal === "number") return String(decimal);
  return (decimal.negative ? "-" : "") + unsignedText(String(decimal.coefficient), decimal.exponent);
}

function unsignedText(digits: string, exponent: number): string {
  const adjusted = exponent + digits.length - 1;
  if (exponent > 0 || adjusted < -6) {
    const fraction = digits.length > 1 ? `.${digits.slice(1)}` : "";
    return `${digits[0]}${fraction}E${adjusted < 0 ? "" : "+"}${adjusted}`;
  }
  if (exponent === 0) return digits;
  const padded = digits.padStart(1 - exponent, "0");
  return `${padded.slice(0, exponent)}.${padded.slice(exponent)}`;
}

/** The same number with the fewest digits that the format allows. It must not be zero. */
export function shortestDecimal({ negative, coefficient, exponent }: FiniteDecimal): FiniteDecimal {
  const shortest = { negative, coefficient, exponent };
  while (shortest.coefficient % 10n === 0n && shortest.exponent < MAX_EXPONENT) {
    shortest.coefficient /= 10n;
    shortest.exponent++;
  }
  return shortest;
}

export function decimalBytes({ negative, coefficient, exponent }: FiniteDecimal): Buffer {
  const bits = (BigInt(negative) << 127n) | (BigInt(exponent + EXPONENT_BIAS) << 113n) | coefficient;
  const bytes = Buffer.alloc(16);
  bytes.writeBigUInt64LE(BigInt.asUintN(64, bits), 0);
  bytes.writeBigUInt64LE(bits >> 64n, 8);
  return bytes;
}

/** For amounts of money and the like, which need no BigInt. */
function shortDecimalBytes(negative: boolean, coefficient: number, exponent: number): Buffer {
  const bytes = Buffer.allocUnsafe(16);
  bytes.writeUInt32LE(coefficient % 2 ** 32, 0);
  bytes.writeUInt32LE(Math.floor(coefficient / 2 ** 32), 4);
  bytes.writeInt32LE(0, 8);
  bytes.writeInt32LE((Number(negative) << 31) | ((exponent + EXPONENT_BIAS) << 17), 12);
  return bytes;
}

/** Undefined if `text` is no number, or one that would have to be rounded. */
export function parseDecimal(text: string): Buffer | undefined {
  const topByte = SPECIAL_TOP_BYTES.get(text);
  if (topByte !== undefined) return Buffer.alloc(16).fill(topByte, 15);
  const match = DECIMAL_TEXT.exec(text);
  if (!match) return undefined;
  const [, sign, whole = "", fraction = "", power = "0"] = match;
  if (power === "0" && whole.length + fraction.length <= SHORT_DIGITS)
    return shortDecimalBytes(sign === "-", Number(whole + fraction), -fraction.length);
  const digits = (whole + fraction).replace(/^0+/, "");
  const written = Number(power) - fraction.length;
  // Out of range, the exponent moves and the coefficient gains or loses zeros to make up for it.
  const exponent = Math.min(Math.max(written + Math.max(digits.length - MAX_DIGITS, 0), -EXPONENT_BIAS), MAX_EXPONENT);
  const length = digits === "" ? 0 : Math.max(digits.length + written - exponent, 0);
  if (length > MAX_DIGITS || /[1-9]/.test(digits.slice(length))) return undefined;
  const coefficient = BigInt(digits.slice(0, length).padEnd(length, "0"));
  return decimalBytes({ negative: sign === "-", coefficient, exponent });
}
