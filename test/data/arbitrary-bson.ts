// Random raw BSON of every type, leaning towards the values and names that converters get wrong.
import fc from "fast-check";
import { type Field, type Raw, raw, rawDocument } from "./raw-bson.ts";

const NASTY_TEXTS = [
  "",
  '"',
  "\\",
  "\t",
  "\n",
  "\r\n",
  "\\N",
  "\\.",
  "\\u0000",
  "\u0001",
  "\u007f",
  "\u2028",
  "\ufeff",
];
const ID_LIKE_TEXTS = ["1", "007", "-0", "{", '{"_id":1}', "null", "9223372036854775808", "0123456789abcdef01234567"];
const NASTY_NAMES = [
  "",
  "a",
  "A",
  "a.b",
  "a_b",
  "0",
  "10",
  "__proto__",
  "constructor",
  "_bsontype",
  'q"',
  "é",
  "order",
];
const DOLLAR_NAMES = ["$", "$ref", "$id", "$exists", "$oid", "$$oid", "$date", "$numberLong", "$rawString", "$code"];
const INVALID_UTF8 = ["ff", "80", "c080", "c3", "e08080", "eda080", "e282", "f0808080", "f4908080", "f5808080"];
const EDGE_DOUBLES = [0, -0, 1, 0.1, 1e-6, 1e-7, 1e7, 1e13, 1e15, 1e21, 2 ** 53, 2 ** 63, Number.NaN];
const EDGE_DATES = [0n, -1n, -62167219200000n, 253402300799999n, 253402300800000n, 8640000000000001n];

const hex = (bytes: number): fc.Arbitrary<string> =>
  fc.uint8Array({ minLength: bytes, maxLength: bytes }).map((array) => Buffer.from(array).toString("hex"));
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const withoutNul = (text: string): string => text.replaceAll("\0", "");

/** Valid Unicode, NUL included. */
export const arbitraryText: fc.Arbitrary<string> = fc.oneof(
  fc.string(),
  fc.string({ unit: "binary" }),
  fc.string({ unit: "binary-ascii", maxLength: 200, size: "max" }),
  fc.array(fc.constantFrom("\0", "é", "東", "🙂", "plain text ", ...NASTY_TEXTS)).map((parts) => parts.join("")),
  fc.constantFrom(...NASTY_TEXTS, ...ID_LIKE_TEXTS),
);

/** Bytes that are not UTF-8, with no NUL among them. */
export const arbitraryInvalidText: fc.Arbitrary<Buffer> = fc
  .tuple(arbitraryText.map(withoutNul), fc.constantFrom(...INVALID_UTF8), arbitraryText.map(withoutNul))
  .map(([before, bad, after]) => Buffer.concat([Buffer.from(before), Buffer.from(bad, "hex"), Buffer.from(after)]));

export const arbitraryName: fc.Arbitrary<string> = fc.oneof(
  fc.constantFrom(...NASTY_NAMES),
  fc.constantFrom(...DOLLAR_NAMES),
  fc.stringMatching(/^[a-z][a-zA-Z_]{0,12}$/),
  arbitraryText.map(withoutNul),
);

export const arbitraryDouble: fc.Arbitrary<number> = fc.oneof(
  fc.double(),
  fc.constantFrom(...EDGE_DOUBLES),
  fc.tuple(fc.integer(), fc.integer({ min: -10, max: 8 })).map(([digits, power]) => Number(`${digits}e${power}`)),
);

export const arbitraryDecimalText: fc.Arbitrary<string> = fc.oneof(
  fc
    .tuple(
      fc.constantFrom("", "-"),
      fc.oneof(fc.bigInt({ min: 0n, max: 10n ** 34n - 1n }), fc.bigInt({ min: 0n, max: 2n ** 54n }), fc.nat(1000)),
      fc.oneof(fc.integer({ min: -10, max: 2 }), fc.integer({ min: -6176, max: 6111 })),
    )
    .map(([sign, coefficient, exponent]) => `${sign}${coefficient}E${exponent}`),
  fc.constantFrom("NaN", "Infinity", "-Infinity", "-0", "0.00", "1.50", "19.99"),
);

export const arbitraryNumber: fc.Arbitrary<Raw> = fc.oneof(
  fc.integer().map(raw.int),
  fc.oneof(int64, fc.integer().map(BigInt)).map(raw.long),
  arbitraryDouble.map(raw.double),
  arbitraryDecimalText.map(raw.decimal),
);

const arbitraryBinary: fc.Arbitrary<Raw> = fc.oneof(
  fc
    .tuple(fc.uint8Array({ maxLength: 150, size: "max" }), fc.constantFrom(0, 1, 2, 0x80, 0xff))
    .map(([data, subtype]) => raw.binary(Buffer.from(data), subtype)),
  fc.tuple(hex(16), fc.constantFrom(3, 4, 5)).map(([data, subtype]) => raw.binary(Buffer.from(data, "hex"), subtype)),
);

/** The scalars that MongoDB accepts as an `_id`. */
const idScalar: fc.Arbitrary<Raw> = fc.oneof(
  { weight: 5, arbitrary: arbitraryNumber },
  { weight: 4, arbitrary: arbitraryText.map(raw.string) },
  arbitraryInvalidText.map(raw.string),
  hex(12).map(raw.objectId),
  arbitraryBinary,
  fc.oneof(int64, fc.bigInt({ min: 0n, max: 253402300799999n }), fc.constantFrom(...EDGE_DATES)).map(raw.date),
  fc.constantFrom(raw.null, raw.bool(true), raw.bool(false), raw.minKey, raw.maxKey),
  fc.oneof(
    // MongoDB replaces a top-level timestamp of zero with the present.
    fc.tuple(uint32, uint32).map(([seconds, increment]) => raw.timestamp(seconds, increment || 1)),
    arbitraryText.map(raw.symbol),
    arbitraryText.map(raw.code),
    fc.tuple(arbitraryText, hex(12)).map(([collection, id]) => raw.dbPointer(collection, id)),
  ),
);

function fieldsOf(name: fc.Arbitrary<string>, value: fc.Arbitrary<Raw>): fc.Arbitrary<Field[]> {
  return fc.uniqueArray(fc.tuple(name, value), { selector: ([text]) => text, maxLength: 6 });
}

/** A value of any type. Names are UTF-8 and never repeat, so it has a spelling and no flaw. */
export const arbitraryValue: fc.Arbitrary<Raw> = fc.letrec<{ value: Raw }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 4 },
    { weight: 16, arbitrary: idScalar },
    fc.constant(raw.undefined),
    fc
      .tuple(arbitraryText.map(withoutNul), fc.subarray([..."imsux"]))
      .map(([pattern, flags]) => raw.regex(pattern, flags.join(""))),
    { weight: 3, arbitrary: fieldsOf(arbitraryName, tie("value")).map(raw.object) },
    { weight: 3, arbitrary: fc.array(tie("value"), { maxLength: 5 }).map(raw.array) },
    fc
      .tuple(arbitraryText, fieldsOf(arbitraryName, tie("value")))
      .map(([code, scope]) => raw.codeWithScope(code, scope)),
  ),
})).value;

/** An `_id` that MongoDB accepts. Two of them may well be equal. */
export const arbitraryId: fc.Arbitrary<Raw> = fc.oneof(
  { weight: 6, arbitrary: idScalar },
  fieldsOf(
    arbitraryName.filter((name) => !name.startsWith("$")),
    idScalar,
  ).map(raw.object),
);

/** The fields of a document, for a test that chooses the `_id` itself. */
export const arbitraryFields: fc.Arbitrary<Field[]> = fieldsOf(
  arbitraryName.filter((name) => name !== "_id"),
  arbitraryValue,
);

export const arbitraryDocument: fc.Arbitrary<Buffer> = fc
  .tuple(arbitraryId, arbitraryFields)
  .map(([id, fields]) => rawDocument([["_id", id], ...fields]));

/** `count` documents for one collection, with the Int32 ids 0, 1, 2 and so on. The same seed gives the same documents. */
export function sampleDocuments(count: number, seed: number): Buffer[] {
  const samples = fc.sample(arbitraryFields, { numRuns: count, seed });
  return samples.map((fields, index) => rawDocument([["_id", raw.int(index)], ...fields]));
}
