// The syntax of MongoDB's shell, in which Studio 3T exports by default.

import { BsonType, elements, type RawValue } from "./bson.ts";
import { documentBytes, doubleValue } from "./build-value.ts";
import { type JsonInput, malformed } from "./json-input.ts";
import {
  base64Of,
  binaryValue,
  codeValue,
  dateValue,
  dbPointerValue,
  decimalValue,
  doubleValueOf,
  hexOf,
  int32Value,
  int64Value,
  isoDateValue,
  membersOf,
  objectIdValue,
  type Part,
  regexValue,
  subtypeOf,
  textOf,
  timestampValue,
  uuidOf,
  valueWithoutBytes,
} from "./typed-values.ts";
import { isValidUtf8 } from "./utf8.ts";

const BARE_NAME = /^[\p{L}\p{N}_$]+/u;
const WORD = /^(?:new\s+)?([+-]?[A-Za-z][\w.]*)/;
const REGEX_LITERAL = /^\/((?:[^\\/[\r\n]|\\.|\[(?:[^\\\]\r\n]|\\.)*\])+)\/([a-z]*)/;
const LONGEST_WORD = 48;
/** MongoDB's own limit on a pattern is half of this. */
const LONGEST_REGEX = 1 << 16;
const OPEN_CALL = 0x28;
const CLOSE_CALL = 0x29;
const SLASH = 0x2f;

type Constructor = (...parts: Part[]) => RawValue;

const CONSTANTS = new Map<string, RawValue>([
  ["NaN", doubleValue(Number.NaN)],
  ["Infinity", doubleValue(Number.POSITIVE_INFINITY)],
  ["+Infinity", doubleValue(Number.POSITIVE_INFINITY)],
  ["-Infinity", doubleValue(Number.NEGATIVE_INFINITY)],
  ["undefined", valueWithoutBytes(BsonType.undefined)],
  ["MinKey", valueWithoutBytes(BsonType.minKey)],
  ["MaxKey", valueWithoutBytes(BsonType.maxKey)],
]);

/** The shell takes a date without a zone for UTC. */
const date: Constructor = (part) => {
  const [, day, clock] = (part?.type === BsonType.string && /^([\d-]{10})(T[\d:.]+)?$/.exec(textOf(part))) || [];
  return day ? isoDateValue(`${day}${clock ?? "T00:00"}Z`) : dateValue(part);
};

/** The old drivers for Java and C# stored some of a UUID's bytes in reverse. `order` has the place of each. */
function legacyUuid(order: string): Constructor {
  return (text) => {
    const bytes = uuidOf(text);
    return binaryValue(Buffer.from([...order].map((place) => bytes[Number.parseInt(place, 16)] as number)), 3);
  };
}

const regex: Constructor = (pattern, options) => regexValue(textOf(pattern), options ? textOf(options) : "");

const CONSTRUCTORS = new Map<string, Constructor>(
  Object.entries<Constructor>({
    ObjectId: objectIdValue,
    ObjectID: objectIdValue,
    ISODate: date,
    Date: date,
    NumberInt: int32Value,
    Int32: int32Value,
    NumberLong: int64Value,
    Long: (part, high) => (high ? malformed("one argument") : int64Value(part)),
    NumberDecimal: decimalValue,
    Decimal128: decimalValue,
    Double: doubleValueOf,
    BinData: (subtype, data) => binaryValue(base64Of(data), subtypeOf(subtype)),
    HexData: (subtype, data) => binaryValue(hexOf(data), subtypeOf(subtype)),
    "Binary.createFromBase64": (data, subtype) => binaryValue(base64Of(data), subtype ? subtypeOf(subtype) : 0),
    MD5: (data) => binaryValue(hexOf(data), 5),
    UUID: (text) => binaryValue(uuidOf(text), 4),
    LUUID: legacyUuid("0123456789abcdef"),
    PYUUID: legacyUuid("0123456789abcdef"),
    JUUID: legacyUuid("76543210fedcba98"),
    CSUUID: legacyUuid("3210547689abcdef"),
    NUUID: legacyUuid("3210547689abcdef"),
    Timestamp: (first, second) =>
      second ? timestampValue(first, second) : timestampValue(...(membersOf(first, "t", "i") as [Part, Part])),
    RegExp: regex,
    BSONRegExp: regex,
    Code: codeValue,
    DBPointer: dbPointerValue,
    DBRef: (collection, id = malformed("an id"), database) => {
      const fields = Object.entries({ $ref: collection, $id: id, $db: database });
      const bytes = documentBytes(
        fields.flatMap(([name, value]): [Buffer, RawValue][] => (value ? [[Buffer.from(name), value]] : [])),
      );
      return { type: BsonType.object, bytes };
    },
    MinKey: () => valueWithoutBytes(BsonType.minKey),
    MaxKey: () => valueWithoutBytes(BsonType.maxKey),
  }),
);

/** Matches at `at`, and moves past the match. */
function take(input: JsonInput, pattern: RegExp, mostBytes: number): RegExpExecArray | null {
  const { bytes, at, end } = input;
  const match = pattern.exec(bytes.toString("utf8", at, Math.min(end, at + mostBytes)));
  const length = Buffer.byteLength(match?.[0] ?? "");
  if (!isValidUtf8(bytes, at, at + length)) malformed("text in UTF-8");
  input.at += length;
  return match;
}

export function readBareName(input: JsonInput): string | undefined {
  return take(input, BARE_NAME, 256)?.[0];
}

/** The value may be a view into the input's `out`, which has the length that it had. */
export function readShellValue(input: JsonInput, depth: number): RawValue {
  if (input.bytes[input.at] === SLASH) {
    const [, pattern, options = ""] = take(input, REGEX_LITERAL, LONGEST_REGEX) ?? [];
    return pattern === undefined ? malformed("the end of a regular expression") : regexValue(pattern, options);
  }
  const word = take(input, WORD, LONGEST_WORD)?.[1] ?? "";
  const construct = CONSTRUCTORS.get(word);
  if (!construct || input.peek() !== OPEN_CALL) return CONSTANTS.get(word) ?? malformed("a value");
  const { out } = input;
  const start = out.length;
  input.readList(CLOSE_CALL, depth + 1);
  out.length = start;
  return construct(...elements(out.bytes, start));
}
