// Filters and validators, which reach us as Extended JSON, in a form that is easy to translate.

import { isUtf8 } from "node:buffer";
import { BsonType, decimalText, elements, parseValue, type RawValue } from "@mongo2yb/common/ejson";
import type { ValueType } from "@mongo2yb/common/job";
import { quoteText } from "@mongo2yb/common/postgres";

/** A value that SQL has a literal for. A date's text is ISO 8601, and a number's has every digit. */
export interface Scalar {
  family: "string" | "number" | "bool" | "date" | "objectId";
  text: string;
}

export type QueryDocument = Map<string, QueryValue>;

/** Undefined stands for any other value. */
export type QueryValue = Scalar | null | QueryValue[] | QueryDocument | undefined;

/** Undefined if it cannot be read, as some text in the plans of older releases cannot. */
export function parseQuery(json: string | undefined): QueryDocument | undefined {
  try {
    return json === undefined ? undefined : documentOf(queryValueOf(parseValue(json)));
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function queryValueOf(value: RawValue): QueryValue {
  const { type, bytes } = value;
  const number = (text: string): QueryValue => (/^-?\d/.test(text) ? { family: "number", text } : undefined);
  switch (type) {
    case BsonType.null:
      return null;
    case BsonType.object:
      return new Map([...elements(bytes, 0)].map((field) => [field.name, queryValueOf(field)]));
    case BsonType.array:
      return [...elements(bytes, 0)].map(queryValueOf);
    case BsonType.string: {
      const text = bytes.subarray(4, -1);
      return isUtf8(text) && !text.includes(0) ? { family: "string", text: text.toString() } : undefined;
    }
    case BsonType.bool:
      return { family: "bool", text: String(bytes[0] === 1) };
    case BsonType.objectId:
      return { family: "objectId", text: bytes.toString("hex") };
    case BsonType.date: {
      const date = new Date(Number(bytes.readBigInt64LE()));
      return date.getUTCFullYear() >= 1 && date.getUTCFullYear() <= 9999
        ? { family: "date", text: date.toISOString() }
        : undefined;
    }
    case BsonType.int:
      return number(String(bytes.readInt32LE()));
    case BsonType.long:
      return number(String(bytes.readBigInt64LE()));
    case BsonType.double:
      return number(String(bytes.readDoubleLE()));
    case BsonType.decimal:
      return number(decimalText(bytes, 0));
    default:
      return undefined;
  }
}

export function documentOf(value: QueryValue): QueryDocument | undefined {
  return value instanceof Map ? value : undefined;
}

export function scalarOf(value: QueryValue): Scalar | undefined {
  return value && "family" in value ? value : undefined;
}

/** A list, or one value that stands for a list of it. */
export function listOf(value: QueryValue): QueryValue[] {
  return Array.isArray(value) ? value : value === undefined ? [] : [value];
}

export function textsOf(value: QueryValue): string[] {
  return listOf(value).flatMap((item) => scalarOf(item)?.text ?? []);
}

/** A date is written as the catalog prints it, so that an index can be recognized by its text. */
export function literalOf({ family, text }: Scalar): string {
  if (family === "number" || family === "bool") return text;
  if (family !== "date") return quoteText(text);
  return `'${text.replace("T", " ").replace(/(\.\d*[1-9])0*Z$|\.000Z$/, "$1")}+00'::timestamptz`;
}

/** The filters that must all hold, with every `$and` taken apart. */
export function conjunctsOf(filter: QueryDocument): [string, QueryValue][] {
  return [...filter].flatMap(([name, value]): [string, QueryValue][] =>
    name === "$and" ? listOf(value).flatMap((part) => conjunctsOf(documentOf(part) ?? new Map())) : [[name, value]],
  );
}

/** What a filter asks of one field. A bare value asks for equality. */
export function operatorsOf(condition: QueryValue): [string, QueryValue][] {
  const entries = [...(documentOf(condition) ?? [])];
  return entries.length > 0 && entries.every(([name]) => name.startsWith("$")) ? entries : [["$eq", condition]];
}

const NUMBER_TYPES: ValueType[] = ["int", "long", "double", "decimal"];

/** The BSON types that `$type`, or a schema's `bsonType` or `type`, names. */
export function typesNamed(value: QueryValue): ValueType[] {
  return textsOf(value).flatMap((name) => {
    if (name === "number") return NUMBER_TYPES;
    const numbered = Object.entries(BsonType).find(([, number]) => String(number) === name)?.[0];
    return [(numbered ?? (name === "boolean" ? "bool" : name)) as ValueType];
  });
}

/** The types that could be equal to these values. */
export function typesOfValues(values: QueryValue[]): ValueType[] | undefined {
  const types = values.map((value): ValueType | undefined => {
    const scalar = scalarOf(value);
    if (scalar?.family === "number") return /^-?\d+$/.test(scalar.text) ? "long" : "double";
    return value === null ? "null" : scalar?.family;
  });
  return types.length > 0 && types.every((type) => type !== undefined) ? types : undefined;
}
