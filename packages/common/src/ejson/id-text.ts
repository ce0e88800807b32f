// The text in a table's `id` column. Text that starts with `{` is the tagged form, `{"_id":<key>}`. Any other is read as
// the first that fits of the collection's main id type, ObjectId, whole number, UUID and string. An id is written plain
// if it would be read back as itself, so no two ids share a text.
import { fitsBits } from "./build-value.ts";
import { keyOfValue } from "./key.ts";
import { parseValue } from "./parse-value.ts";

/** A `legacyUuid` is 16 bytes of binary subtype 3. It has a plain text only where it is the main type. */
export type IdType = "objectId" | "integer" | "uuid" | "legacyUuid" | "string" | "other";

const TAG = '{"_id":';
const OBJECT_ID_KEY = /^\{"\$oid":"([0-9a-f]{24})"\}$/;
const INTEGER_KEY = /^(?:(-?\d+)|\{"\$numberLong":"(-?\d+)"\})$/;
const UUID_KEY = /^\{"\$binary":\{"base64":"([A-Za-z0-9+/]{22}==)","subType":"0([34])"\}\}$/;

// Only the spelling that we write fits a type: "007", "-0" and upper-case hex are strings.
const OBJECT_ID_TEXT = /^[0-9a-f]{24}$/;
const INTEGER_TEXT = /^(?:0|-?[1-9]\d{0,18})$/;
const UUID_TEXT = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

/** A string that is not UTF-8 counts as `other`, having no plain text. */
export function idTypeOfKey(key: string): IdType {
  if (key.startsWith('"')) return "string";
  if (OBJECT_ID_KEY.test(key)) return "objectId";
  if (INTEGER_KEY.test(key)) return "integer";
  const subtype = UUID_KEY.exec(key)?.[2];
  return subtype === undefined ? "other" : subtype === "4" ? "uuid" : "legacyUuid";
}

export function idTextOfKey(key: string, main: IdType): string {
  const type = idTypeOfKey(key);
  const text = plainText(key, type);
  return text !== undefined && typeOfText(text, main) === type ? text : `${TAG}${key}}`;
}

/** The key whose id text is `text`, if there is one. */
export function keyOfIdText(text: string, main: IdType): string | undefined {
  try {
    const key = keyOfValue(parseValue(jsonOfText(text, typeOfText(text, main))));
    return idTextOfKey(key, main) === text ? key : undefined;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

function plainText(key: string, type: IdType): string | undefined {
  switch (type) {
    case "string":
      return JSON.parse(key) as string;
    case "objectId":
      return key.replace(OBJECT_ID_KEY, "$1");
    case "integer":
      return key.replace(INTEGER_KEY, "$1$2");
    case "uuid":
    case "legacyUuid": {
      const hex = Buffer.from(key.replace(UUID_KEY, "$1"), "base64").toString("hex");
      return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
    }
    case "other":
      return undefined;
  }
}

/** No text fits two of ObjectId, whole number and UUID, so the main type matters only when it is string or legacyUuid. */
function typeOfText(text: string, main: IdType): IdType {
  // PostgreSQL cannot store a NUL, which the tagged form escapes.
  if (text.startsWith("{") || text.includes("\0")) return "other";
  if (main === "string") return "string";
  if (OBJECT_ID_TEXT.test(text)) return "objectId";
  if (INTEGER_TEXT.test(text) && fitsBits(64, BigInt(text))) return "integer";
  if (!UUID_TEXT.test(text)) return "string";
  return main === "legacyUuid" ? main : "uuid";
}

function jsonOfText(text: string, type: IdType): string {
  switch (type) {
    case "string":
      return JSON.stringify(text);
    case "objectId":
      return `{"$oid":"${text}"}`;
    case "integer":
      return text;
    case "uuid":
      return `{"$uuid":"${text}"}`;
    case "legacyUuid":
      return `{"$binary":{"base64":"${Buffer.from(text.replaceAll("-", ""), "hex").toString("base64")}","subType":"03"}}`;
    case "other":
      return text.slice(TAG.length, -1);
  }
}
