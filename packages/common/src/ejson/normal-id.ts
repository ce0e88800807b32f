import { BsonType, elements, type RawValue } from "./bson.ts";
import { codeWithScopeValue, documentBytes, doubleValue, fitsBits, integerValue } from "./build-value.ts";
import { decimalBytes, decimalText, type FiniteDecimal, readDecimal, shortestDecimal } from "./decimal128.ts";

/**
 * One value to stand for all that MongoDB holds equal to `value`. A symbol becomes a string, and a number the first of
 * Int32, Int64, double and Decimal128 that holds it exactly.
 */
export function normalId(value: RawValue): RawValue {
  const { type, bytes } = value;
  switch (type) {
    case BsonType.long:
      return integerValue(bytes.readBigInt64LE());
    case BsonType.double:
      return normalDouble(bytes.readDoubleLE());
    case BsonType.decimal:
      return normalDecimal(bytes);
    case BsonType.symbol:
      return { type: BsonType.string, bytes };
    case BsonType.object:
    case BsonType.array:
      return { type, bytes: normalDocument(bytes, 0) };
    case BsonType.javascriptWithScope: {
      const scope = 8 + bytes.readInt32LE(4);
      return codeWithScopeValue(bytes.subarray(4, scope), normalDocument(bytes, scope));
    }
    default:
      return value;
  }
}

function normalDocument(bson: Buffer, start: number): Buffer {
  // Latin-1 carries any bytes through a string unchanged.
  const fields = Array.from(elements(bson, start, "latin1"));
  return documentBytes(fields.map((field) => [Buffer.from(field.name, "latin1"), normalId(field)]));
}

function normalDouble(value: number): RawValue {
  return Number.isInteger(value) && fitsBits(64, BigInt(value)) ? integerValue(BigInt(value)) : doubleValue(value);
}

function normalDecimal(bytes: Buffer): RawValue {
  const stored = readDecimal(bytes, 0);
  if (typeof stored === "number") return doubleValue(stored);
  if (stored.coefficient === 0n) return integerValue(0n);
  const decimal = shortestDecimal(stored);
  if (decimal.exponent >= 0 && decimal.exponent < 19) {
    const whole = decimal.coefficient * 10n ** BigInt(decimal.exponent) * (decimal.negative ? -1n : 1n);
    if (fitsBits(64, whole)) return integerValue(whole);
  }
  const nearest = Number(decimalText(bytes, 0));
  if (isSameSize(decimal, Math.abs(nearest))) return doubleValue(nearest);
  return { type: BsonType.decimal, bytes: decimalBytes(decimal) };
}

/** Compares the two as exact fractions. */
function isSameSize({ coefficient, exponent }: FiniteDecimal, double: number): boolean {
  if (double === 0 || !Number.isFinite(double)) return false;
  let numerator = double;
  let doublings = 0n;
  for (; !Number.isInteger(numerator); doublings++) numerator *= 2;
  const power = 10n ** BigInt(Math.abs(exponent));
  const scaled = coefficient << doublings;
  return exponent >= 0 ? scaled * power === BigInt(numerator) : scaled === BigInt(numerator) * power;
}
