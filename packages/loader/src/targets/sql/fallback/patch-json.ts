// JSON has lost the order of fields and the width of numbers, so a value is changed only where its JSON has changed.
import {
  BsonType,
  isWrapperName,
  numberOfType,
  parseValue,
  type RawValue,
  textOfNumber,
  unescapeName,
  unwrap,
} from "@mongo2yb/common/ejson";
import { UnfitValue } from "@mongo2yb/common/postgres";
import type { JsonEncoding } from "../mapping/contract.ts";
import { align } from "./align.ts";
import {
  arrayOf,
  fieldsOf,
  inUsualOrder,
  isSame,
  itemsOf,
  numberFor,
  objectOf,
  type Place,
  profileOfField,
  textFor,
} from "./places.ts";

/** Wrappers stay documents here, so that two texts can be compared part by part. */
export function parseJsonCell(text: string): RawValue {
  try {
    return parseValue(text, "plain", true);
  } catch (error) {
    throw error instanceof SyntaxError ? new UnfitValue(`JSON that BSON cannot hold (${error.message})`) : error;
  }
}

export function isSubDocument(json: RawValue | undefined): boolean {
  return json?.type === BsonType.object && ![...fieldsOf(json).keys()].some(isWrapperName);
}

/** `before` is the JSON of the place's present value, and `now` is what the row has. */
export function patchJson(place: Place, before: RawValue | undefined, now: RawValue, encoding: JsonEncoding): RawValue {
  const { present, profile } = place;
  if (present && isSame(before, now)) return present;
  if (isSubDocument(now)) {
    const [had, was] = [fieldsOf(present), fieldsOf(isSubDocument(before) ? before : undefined)];
    const fields = Array.from(fieldsOf(now), ([escaped, value]): [string, RawValue] => {
      const name = unescapeName(escaped);
      return [
        name,
        patchJson(
          { present: had.get(name), profile: profileOfField(profile, name) },
          was.get(escaped),
          value,
          encoding,
        ),
      ];
    });
    return inUsualOrder(new Map(fields), place);
  }
  if (now.type === BsonType.array) {
    const [had, was, items] = [itemsOf(present), itemsOf(before), itemsOf(now)];
    const origins = align(was, items, ({ type, bytes }) => type + bytes.toString("latin1"), sharedFields);
    return arrayOf(
      items.map((item, index) => {
        const origin = origins[index] ?? -1;
        return patchJson({ present: had[origin], profile: profile?.items }, was[origin], item, encoding);
      }),
    );
  }
  if (now.type === BsonType.object) return unwrapped(now, encoding);
  if (now.type === BsonType.string && encoding === "plain")
    return textFor(now.bytes.toString("utf8", 4, now.bytes.length - 1), place);
  const number = textOfNumber(now);
  if (number === undefined) return now;
  // jsonb writes a large double without a point, and only the plain encoding has bare decimals.
  const isDouble = now.type === BsonType.decimal && (encoding !== "plain" || numberOfType(number, BsonType.double));
  return numberFor(number, place, isDouble ? BsonType.double : now.type);
}

function sharedFields(a: RawValue, b: RawValue): number {
  const others = fieldsOf(b);
  return [...fieldsOf(a)].filter(([name, value]) => isSame(value, others.get(name))).length;
}

function unwrapped(wrapper: RawValue, encoding: JsonEncoding): RawValue {
  const nowhere = { present: undefined, profile: undefined };
  const members = objectOf(
    new Map(Array.from(fieldsOf(wrapper), ([name, value]) => [name, patchJson(nowhere, undefined, value, encoding)])),
  );
  try {
    return unwrap(members.bytes, "own") as RawValue;
  } catch (error) {
    throw error instanceof SyntaxError ? new UnfitValue(`a malformed Extended JSON value (${error.message})`) : error;
  }
}
