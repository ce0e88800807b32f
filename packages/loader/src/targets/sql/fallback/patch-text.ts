// A column of text can hold a value of any type. Only text that is written as the load would write it gets that type again.
import { BsonType, binaryValue, numberOfType, type RawValue, textOfNumber } from "@mongo2yb/common/ejson";
import { UnfitValue } from "@mongo2yb/common/postgres";
import type { JsonEncoding, ValueRule } from "../mapping/contract.ts";
import { parseJsonCell, patchJson } from "./patch-json.ts";
import {
  binaryOf,
  booleanOf,
  isNumberType,
  likelyTypes,
  NULL,
  numberFor,
  type Place,
  stringOf,
  textFor,
  UUID_SUBTYPE,
} from "./places.ts";

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const MONEY = /^-?\$[\d,]+\.\d\d$/;

/** `before` is the cell that the place's present value maps to. */
export function patchText(
  rule: ValueRule,
  place: Place,
  before: string | undefined,
  stored: string,
  encoding: JsonEncoding,
): RawValue {
  const { only, padded } = rule.kind === "text" ? rule : { only: undefined, padded: undefined };
  const isMoney = rule.kind === "parsed" && rule.pattern !== undefined && MONEY.test(stored);
  const text = isMoney ? stored.replace(/[$,]/g, "") : padded ? stored.replace(/ +$/, "") : stored;
  const type = only ? BsonType[only] : (likelyTypes(place)[0] ?? BsonType.string);
  if (type === BsonType.bool && (text === "true" || text === "false")) return booleanOf(text === "true");
  if (type === BsonType.binData) return binaryOfText(text, place) ?? stringOf(text);
  const json = type === BsonType.object || type === BsonType.array ? jsonOfText(text) : undefined;
  if (json?.type === type) return patchJson(place, jsonOfText(before ?? ""), json, encoding);
  if (isMoney && isNumberType(type)) return numberFor(text, place);
  const number = numberOfType(text, type);
  // A postcode such as 01067 is not the number 1067.
  const print = number && textOfNumber(number);
  if (number && (text === print || (type === BsonType.double && text === `${print}.0`))) return number;
  return textFor(text, { present: { type, bytes: NULL.bytes }, profile: undefined });
}

function jsonOfText(text: string): RawValue | undefined {
  try {
    return parseJsonCell(text);
  } catch (error) {
    if (error instanceof UnfitValue) return undefined;
    throw error;
  }
}

function binaryOfText(text: string, { present, profile }: Place): RawValue | undefined {
  if (UUID.test(text)) return binaryOf(text.replaceAll("-", ""), UUID_SUBTYPE);
  const usual = profile?.types.binData ? 0 : UUID_SUBTYPE;
  const subtype = present?.type === BsonType.binData ? (present.bytes[4] as number) : usual;
  const data = Buffer.from(text, "base64");
  return subtype !== UUID_SUBTYPE && data.toString("base64") === text ? binaryValue(data, subtype) : undefined;
}
