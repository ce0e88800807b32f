import { BsonType, elements, type RawValue } from "./bson.ts";
import { stringBytes } from "./build-value.ts";
import { type Dialect, malformed } from "./json-input.ts";
import {
  base64Of,
  binaryValue,
  codeValue,
  dateValue,
  dbPointerValue,
  decimalValue,
  doubleValueOf,
  int32Value,
  int64Value,
  membersOf,
  objectIdValue,
  type Part,
  regexValue,
  stringOf,
  subtypeOf,
  textOf,
  timestampValue,
  uuidOf,
  valueWithoutBytes,
} from "./typed-values.ts";

type Unwrap = (first: Part, second: Part) => RawValue | undefined;

function marker(type: number, expected: string, isExpected: (part: RawValue) => boolean): Unwrap {
  return (part) => (part && isExpected(part) ? valueWithoutBytes(type) : malformed(expected));
}

const isOne = ({ type, bytes }: RawValue): boolean => type === BsonType.int && bytes.readInt32LE() === 1;

/** By their names, sorted and joined. The members come in that order. */
const STANDARD: Record<string, Unwrap> = {
  $oid: objectIdValue,
  $numberInt: int32Value,
  $numberLong: int64Value,
  $numberDouble: doubleValueOf,
  $numberDecimal: decimalValue,
  $date: dateValue,
  $binary: (body) => {
    const [data, subtype] = membersOf(body, "base64", "subType");
    return binaryValue(base64Of(data), subtypeOf(subtype));
  },
  $uuid: (text) => binaryValue(uuidOf(text), 4),
  $timestamp: (body) => timestampValue(...(membersOf(body, "t", "i") as [Part, Part])),
  $regularExpression: (body) => regexValue(...(membersOf(body, "pattern", "options").map(textOf) as [string, string])),
  $dbPointer: (body) => dbPointerValue(...(membersOf(body, "$ref", "$id") as [Part, Part])),
  $symbol: (text) => ({ type: BsonType.symbol, bytes: stringOf(text) }),
  $code: codeValue,
  "$code $scope": codeValue,
  $minKey: marker(BsonType.minKey, "1", isOne),
  $maxKey: marker(BsonType.maxKey, "1", isOne),
  $undefined: marker(BsonType.undefined, "true", ({ type, bytes }) => type === BsonType.bool && bytes[0] === 1),
};

const WRAPPERS: Record<Exclude<Dialect, "plain">, Record<string, Unwrap>> = {
  own: {
    ...STANDARD,
    $rawString: (data) => ({ type: BsonType.string, bytes: stringBytes(base64Of(data)) }),
    $rawBson: (data) => ({ type: BsonType.object, bytes: base64Of(data) }),
    "$rawBson type": (data, type) => ({ type: subtypeOf(type), bytes: base64Of(data) }),
  },
  export: {
    ...STANDARD,
    "$binary $type": (data, subtype) => binaryValue(base64Of(data), subtypeOf(subtype)),
    // With anything but two strings, it is a stored query.
    "$options $regex": (options, pattern) =>
      options?.type === BsonType.string && pattern?.type === BsonType.string
        ? regexValue(textOf(pattern), textOf(options))
        : undefined,
  },
};

/** The value that a document with a wrapper's name among its own stands for. Undefined if it is a document after all. */
export function unwrap(document: Buffer, dialect: keyof typeof WRAPPERS): RawValue | undefined {
  const members = [...elements(document, 0)].sort((a, b) => (a.name < b.name ? -1 : 1));
  const names = members.map(({ name }) => name).join(" ");
  const read = WRAPPERS[dialect][names];
  if (read) return read(members[0], members[1]);
  // Other tools do not escape a stored field that is named like a wrapper.
  return dialect === "export" ? undefined : malformed("a type wrapper and nothing beside it");
}
