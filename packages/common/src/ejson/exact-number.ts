import { BsonType, type RawValue } from "./bson.ts";
import { doubleValue, fitsBits, int64Bytes, integerValue } from "./build-value.ts";
import { decimalText, parseDecimal } from "./decimal128.ts";

// The BSON number for a decimal text, where rounding is not allowed.
const INTEGER = /^-?\d+$/;

/** The same for every spelling of one finite number. */
function normalized(text: string): string | undefined {
  const [, sign, whole, fraction = "", power = "0"] = /^(-?)(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?$/i.exec(text) ?? [];
  if (whole === undefined) return undefined;
  const digits = (whole + fraction).replace(/^0+/, "");
  let length = digits.length;
  while (digits[length - 1] === "0") length--;
  return length === 0
    ? "0"
    : `${sign}${digits.slice(0, length)}e${Number(power) - fraction.length + digits.length - length}`;
}

/** Whether a double could have been printed like this, with the fewest digits or with more than it needs. */
export function isPrintOfDouble(text: string): boolean {
  const [double, given] = [Number(text), normalized(text) ?? ""];
  const digits = Math.min(100, Math.max(1, given.replace(/^-|e.*/g, "").length));
  return [String(double), double.toPrecision(digits)].some((print) => normalized(print) === given);
}

/** Undefined if a number of that type would be another. A double is the number that it is printed as. */
export function numberOfType(text: string, type: number): RawValue | undefined {
  if (type === BsonType.decimal) {
    const bytes = parseDecimal(text);
    return bytes && { type, bytes };
  }
  if (type === BsonType.double) {
    const double = Number(text);
    const isSame = Number.isFinite(double) ? normalized(String(double)) === normalized(text) : String(double) === text;
    return isSame ? doubleValue(double) : undefined;
  }
  const whole = text.replace(/\.0+$/, "");
  if (!INTEGER.test(whole) || whole.length > 20) return undefined;
  if (type === BsonType.int && fitsBits(32, BigInt(whole))) return integerValue(BigInt(whole));
  return type === BsonType.long && fitsBits(64, BigInt(whole)) ? { type, bytes: int64Bytes(BigInt(whole)) } : undefined;
}

/** The narrowest integer, or for a fraction a double, and failing those a decimal. */
export function exactNumberValue(text: string): RawValue | undefined {
  const usual = INTEGER.test(text)
    ? (numberOfType(text, BsonType.int) ?? numberOfType(text, BsonType.long))
    : numberOfType(text, BsonType.double);
  return usual ?? numberOfType(text, BsonType.decimal);
}

/** Undefined for any other value. */
export function textOfNumber({ type, bytes }: RawValue): string | undefined {
  if (type === BsonType.int) return String(bytes.readInt32LE());
  if (type === BsonType.long) return String(bytes.readBigInt64LE());
  if (type === BsonType.double) return String(bytes.readDoubleLE());
  return type === BsonType.decimal ? decimalText(bytes, 0) : undefined;
}
