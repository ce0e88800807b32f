import { BsonType, numberOfType, type RawValue, textOfNumber } from "@mongo2yb/common/ejson";
import { type ArrayItem, isoOfTimestamp, parseArray, parseTimestamp, UnfitValue } from "@mongo2yb/common/postgres";
import type { JsonEncoding, ValueRule } from "../mapping/contract.ts";
import { align } from "./align.ts";
import { parseJsonCell, patchJson } from "./patch-json.ts";
import {
  arrayOf,
  dateOf,
  isNumberType,
  itemsOf,
  likelyTypes,
  NULL,
  numberFor,
  type Place,
  stringOf,
  textFor,
} from "./places.ts";

// A column's cell as the value of its field.
const UUID_SUBTYPE = 4;
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const MONEY = /^-?\$[\d,]+\.\d\d$/;

export interface CellReading {
  encoding: JsonEncoding;
  onRounded(): void;
}

/** `before` is the cell that the place's present value maps to. Throws `UnfitValue`. */
export function patchCell(
  rule: ValueRule,
  place: Place,
  before: ArrayItem,
  now: ArrayItem,
  reading: CellReading,
): RawValue {
  if (now === null) return NULL;
  if (place.present && before === now) return place.present;
  if (typeof now === "string" && rule.kind !== "array")
    return scalarOf(rule, place, typeof before === "string" ? before : undefined, now, reading);
  const listOf = (item: ArrayItem): ArrayItem[] =>
    Array.isArray(item) ? item : item !== null && rule.kind === "array" ? parseArray(item) : [];
  const [had, was, items] = [itemsOf(place.present), listOf(before), listOf(now)];
  const origins = align(was, items, (item) => JSON.stringify(item));
  return arrayOf(
    items.map((item, index) => {
      const origin = origins[index] ?? -1;
      const inner = { present: had[origin], profile: place.profile?.items };
      return patchCell(rule.kind === "array" ? rule.items : rule, inner, was[origin] ?? null, item, reading);
    }),
  );
}

function scalarOf(
  rule: ValueRule,
  place: Place,
  before: string | undefined,
  text: string,
  { encoding, onRounded }: CellReading,
): RawValue {
  // A declared type has parsed these strings. One that did not fit has no cell, and says nothing.
  const [usual] = likelyTypes(before === undefined ? { ...place, present: undefined } : place);
  const wasString = usual === BsonType.string;
  switch (rule.kind) {
    case "json":
      return patchJson(place, before === undefined ? undefined : parseJsonCell(before), parseJsonCell(text), encoding);
    case "boolean":
      return wasString ? stringOf(String(text === "t")) : booleanOf(text === "t");
    case "integer":
      return wasString ? stringOf(text) : numberFor(text, place, rule.bits === 64 ? BsonType.long : BsonType.int);
    case "float":
    case "numeric":
      return wasString
        ? stringOf(text)
        : numberFor(text, place, rule.kind === "float" ? BsonType.double : BsonType.decimal);
    case "date":
      return wasString ? stringOf(text) : dateOf(parseTimestamp(text.replace(/^[\d-]+/, "$& 00:00:00")).milliseconds);
    case "timestamp": {
      const timestamp = parseTimestamp(text);
      if (wasString) return stringOf(isoOfTimestamp(timestamp));
      if (timestamp.microseconds > 0) onRounded();
      return dateOf(timestamp.milliseconds);
    }
    case "uuid":
      return wasString && !rule.only
        ? stringOf(text)
        : binaryOf(text.replaceAll("-", ""), rule.subtype ?? UUID_SUBTYPE);
    case "bytea":
      return usual === BsonType.objectId && text.length === 26
        ? textFor(text.slice(2), place)
        : binaryOf(text.slice(2), rule.subtype ?? 0);
    default:
      return valueOfText(rule, usual, place, before, text, encoding);
  }
}

/** A column of text holds any value as it is written, so text that is written so gets the place's usual type again. */
function valueOfText(
  rule: ValueRule,
  usual: number | undefined,
  place: Place,
  before: string | undefined,
  stored: string,
  encoding: JsonEncoding,
): RawValue {
  const { only, padded } = rule.kind === "text" ? rule : { only: undefined, padded: undefined };
  const isMoney = rule.kind === "parsed" && rule.pattern !== undefined && MONEY.test(stored);
  const text = isMoney ? stored.replace(/[$,]/g, "") : padded ? stored.replace(/ +$/, "") : stored;
  const type = only ? BsonType[only] : (usual ?? BsonType.string);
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
  return subtype !== UUID_SUBTYPE && data.toString("base64") === text
    ? binaryOf(data.toString("hex"), subtype)
    : undefined;
}

function booleanOf(value: boolean): RawValue {
  return { type: BsonType.bool, bytes: Buffer.of(Number(value)) };
}

function binaryOf(hex: string, subtype: number): RawValue {
  const bytes = Buffer.concat([Buffer.alloc(5, subtype), Buffer.from(hex, "hex")]);
  bytes.writeInt32LE(hex.length / 2);
  return { type: BsonType.binData, bytes };
}
