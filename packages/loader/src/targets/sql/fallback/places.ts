// Taking BSON apart and together again, with what is known of the types that belong in each place.
import {
  arrayBytes,
  BsonType,
  binaryValue,
  documentBytes,
  elements,
  exactNumberValue,
  int64Bytes,
  isRealDay,
  numberOfType,
  type RawValue,
  stringBytes,
} from "@mongo2yb/common/ejson";
import type { CollectionProfile, PathProfile } from "@mongo2yb/common/job";
import { UnfitValue } from "@mongo2yb/common/postgres";
import { namedFields, withNamedFields } from "../schema/named-fields.ts";

export const UUID_SUBTYPE = 4;
export const NULL: RawValue = { type: BsonType.null, bytes: Buffer.alloc(0) };

/** Where a value goes: what is there now, and what the collection had there when it was profiled. */
export interface Place {
  present: RawValue | undefined;
  profile: PathProfile | undefined;
}

export type Fields = Map<string, RawValue>;

/** Empty for any value but a document. */
export function fieldsOf(value: RawValue | undefined): Fields {
  return new Map(
    value?.type === BsonType.object ? Array.from(elements(value.bytes, 0), (field) => [field.name, field]) : [],
  );
}

export function itemsOf(value: RawValue | undefined): RawValue[] {
  return value?.type === BsonType.array ? [...elements(value.bytes, 0)] : [];
}

export function objectOf(fields: Fields): RawValue {
  return {
    type: BsonType.object,
    bytes: documentBytes(Array.from(fields, ([name, value]) => [Buffer.from(name), value])),
  };
}

export function arrayOf(items: RawValue[]): RawValue {
  return { type: BsonType.array, bytes: arrayBytes(items) };
}

export function stringOf(text: string): RawValue {
  return { type: BsonType.string, bytes: stringBytes(Buffer.from(text)) };
}

export function isSame(a: RawValue | undefined, b: RawValue | undefined): boolean {
  return a === undefined || b === undefined ? a === b : a.type === b.type && a.bytes.equals(b.bytes);
}

/** The profile, and with a count of 0 the types that only the validator names, since MongoDB would refuse others. */
export function profileWithValidator(profile: CollectionProfile): PathProfile {
  const recounted = (named: PathProfile, seen: PathProfile | undefined): PathProfile => ({
    types: { ...Object.fromEntries(Object.keys(named.types).map((type) => [type, 0])), ...seen?.types },
    ...(named.items && { items: recounted(named.items, seen?.items) }),
    fields: (named.fields ?? []).map((field) => ({
      ...recounted(field, profileOfField(seen, field.name)),
      name: field.name,
    })),
  });
  if (profile.validator === undefined) return profile.root;
  return recounted(withNamedFields(profile.root, namedFields({ ...profile, indexes: [] }), false), profile.root);
}

export function profileOfField(profile: PathProfile | undefined, name: string): PathProfile | undefined {
  return profile?.fields?.find((field) => field.name === name);
}

/** The fields that `present` has keep their places, and the others follow in the order in which the collection has them. */
export function inUsualOrder(fields: Fields, { present, profile }: Place): RawValue {
  const usual = [...fieldsOf(present).keys(), ...(profile?.fields ?? []).map(({ name }) => name), ...fields.keys()];
  return objectOf(new Map(usual.flatMap((name) => (fields.has(name) ? [[name, fields.get(name) as RawValue]] : []))));
}

/** The likeliest first. */
export function likelyTypes({ present, profile }: Place): number[] {
  const seen = Object.entries(profile?.types ?? {})
    .sort(([, a], [, b]) => b - a)
    .map(([name]) => (name === "uuid" ? BsonType.binData : BsonType[name as keyof typeof BsonType]));
  return [...(present ? [present.type] : []), ...seen].filter((type) => type !== BsonType.null);
}

export function isNumberType(type: number): boolean {
  return type === BsonType.int || type === BsonType.long || type === BsonType.double || type === BsonType.decimal;
}

/** Of the likeliest type that holds it exactly. `own` is the one that its column or its spelling suggests. */
export function numberFor(text: string, place: Place, own?: number): RawValue {
  // No column of numbers writes that, so its type was changed.
  if (/^-?0\d/.test(text)) return stringOf(text);
  const likely = likelyTypes(place);
  const isAlike = (type: number): boolean => type === own || (own === BsonType.int && type === BsonType.long);
  for (const type of [place.present?.type, ...likely.filter(isAlike), ...likely, own]) {
    const number = type !== undefined && isNumberType(type) && numberOfType(text, type);
    if (number) return number;
  }
  const number = exactNumberValue(text);
  if (!number) throw new UnfitValue("a number that a Decimal128, with its 34 digits, cannot hold");
  return number;
}

/** Text that stands for an ObjectId or a date, where the place has those. */
export function textFor(text: string, place: Place): RawValue {
  const [type] = likelyTypes(place);
  if (type === BsonType.objectId && /^[0-9a-f]{24}$/.test(text)) return { type, bytes: Buffer.from(text, "hex") };
  const isDate =
    type === BsonType.date &&
    /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,3}0*)?(Z|[+-]\d\d:\d\d)$/.test(text) &&
    !Number.isNaN(Date.parse(text)) &&
    isRealDay(text.slice(0, 10));
  return isDate ? dateOf(Date.parse(text)) : stringOf(text);
}

export function dateOf(milliseconds: number): RawValue {
  return { type: BsonType.date, bytes: int64Bytes(BigInt(milliseconds)) };
}

export function booleanOf(value: boolean): RawValue {
  return { type: BsonType.bool, bytes: Buffer.of(Number(value)) };
}

export function binaryOf(hex: string, subtype: number): RawValue {
  return binaryValue(Buffer.from(hex, "hex"), subtype);
}
