import { BsonType, elements, escapeName, parseValue, type RawValue, valueJson } from "@mongo2yb/common/ejson";

/** Of a string or binary id, only so many bytes past the common beginning are looked at. */
const COMPARED_BYTES = 8;

/**
 * A value about halfway between two ids, in MongoDB's order. Undefined if they are too close, or of a kind that has no
 * such thing. It only spreads a sample, so it need not be exact.
 */
export function midpoint(low: RawValue, high: RawValue): RawValue | undefined {
  const [from, to] = [numberOf(low), numberOf(high)];
  if (from !== undefined && to !== undefined) {
    const bytes = Buffer.alloc(8);
    bytes.writeDoubleLE(from / 2 + to / 2);
    return Number.isFinite(from + to) ? { type: BsonType.double, bytes } : undefined;
  }
  if (low.type !== high.type) return undefined;
  const { type } = low;
  if (type === BsonType.date) {
    const bytes = Buffer.alloc(8);
    bytes.writeBigInt64LE((low.bytes.readBigInt64LE() + high.bytes.readBigInt64LE() + 1n) / 2n);
    return { type, bytes };
  }
  if (type === BsonType.objectId || (type === BsonType.binData && low.bytes.length === high.bytes.length)) {
    return { type, bytes: Buffer.concat([halfway(low.bytes, high.bytes, 256)], low.bytes.length) };
  }
  if (type === BsonType.string) {
    // In base 128, what is added is ASCII, and so valid text.
    const text = halfway(low.bytes.subarray(4, -1), high.bytes.subarray(4, -1), 128).toString();
    return parseValue(JSON.stringify(text));
  }
  return type === BsonType.object ? midpointOfDocuments(low, high) : undefined;
}

function numberOf({ type, bytes }: RawValue): number | undefined {
  if (type === BsonType.int) return bytes.readInt32LE();
  if (type === BsonType.long) return Number(bytes.readBigInt64LE());
  return type === BsonType.double ? bytes.readDoubleLE() : undefined;
}

function halfway(low: Buffer, high: Buffer, base: number): Buffer {
  let common = 0;
  while (common < low.length && low[common] === high[common]) common++;
  const digitsOf = (bytes: Buffer): bigint =>
    Array.from({ length: COMPARED_BYTES }, (_, at) => Math.min(base - 1, bytes[common + at] ?? 0)).reduce(
      (sum, digit) => sum * BigInt(base) + BigInt(digit),
      0n,
    );
  const digits = Buffer.alloc(COMPARED_BYTES);
  let rest = (digitsOf(low) + digitsOf(high)) / 2n;
  for (let at = COMPARED_BYTES - 1; at >= 0; at--, rest /= BigInt(base)) digits[at] = Number(rest % BigInt(base));
  return Buffer.concat([low.subarray(0, common), digits]);
}

/** Compound ids are ordered by the first field in which they differ. */
function midpointOfDocuments(low: RawValue, high: RawValue): RawValue | undefined {
  const others = [...elements(high.bytes, 0)];
  const members: string[] = [];
  for (const [index, field] of [...elements(low.bytes, 0)].entries()) {
    const other = others[index];
    if (other?.name !== field.name) return undefined;
    const isSame = field.type === other.type && field.bytes.equals(other.bytes);
    const value = isSame ? field : midpoint(field, other);
    if (!value) return undefined;
    members.push(`${JSON.stringify(escapeName(field.name))}:${valueJson(value)}`);
    if (!isSame) return parseValue(`{${members.join(",")}}`);
  }
  return undefined;
}
