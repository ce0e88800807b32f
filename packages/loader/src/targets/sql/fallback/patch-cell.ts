import { BsonType, type RawValue } from "@mongo2yb/common/ejson";
import { type ArrayItem, isoOfTimestamp, parseArray, parseTimestamp } from "@mongo2yb/common/postgres";
import type { JsonEncoding, ValueRule } from "../mapping/contract.ts";
import { align } from "./align.ts";
import { parseJsonCell, patchJson } from "./patch-json.ts";
import { patchText } from "./patch-text.ts";
import {
  arrayOf,
  binaryOf,
  booleanOf,
  dateOf,
  itemsOf,
  likelyTypes,
  NULL,
  numberFor,
  type Place,
  stringOf,
  textFor,
  UUID_SUBTYPE,
} from "./places.ts";

// A column's cell as the value of its field.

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
  const known = before === undefined ? { ...place, present: undefined } : place;
  const [usual] = likelyTypes(known);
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
      return patchText(rule, known, before, text, encoding);
  }
}
