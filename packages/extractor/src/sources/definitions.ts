// What MongoDB says of a collection and its indexes. A server and a dump say it alike.

import { BsonType, elements, findValue, type RawValue, valueJson } from "@mongo2yb/common/ejson";
import type { IndexProfile } from "@mongo2yb/common/job";
import { BSON, type Document } from "bson";
import type { CatalogEntry } from "../source.ts";

export function definitionOf(
  options: Buffer,
): Pick<CatalogEntry, "kind" | "isCapped" | "validator" | "options" | "view"> {
  const {
    capped,
    timeseries,
    viewOn,
    validator = {},
    validationLevel,
    validationAction,
  } = BSON.deserialize(options, { bsonRegExp: true });
  // The driver's own Extended JSON would round an Int64.
  const json = (name: string): string | undefined => {
    const value = findValue(options, 0, name);
    return value && valueJson(value);
  };
  const kind = timeseries ? "timeseries" : viewOn === undefined ? "collection" : "view";
  const isEnforced =
    !timeseries && validationLevel !== "off" && validationAction !== "warn" && Object.keys(validator).length > 0;
  const collation = json("collation");
  return {
    kind,
    isCapped: Boolean(capped),
    validator: isEnforced ? json("validator") : undefined,
    options: kind !== "view" && options.length > 5 ? valueJson({ type: BsonType.object, bytes: options }) : undefined,
    ...(kind === "view" && { view: { viewOn, pipeline: json("pipeline") ?? "[]", ...(collation && { collation }) } }),
  };
}

export function indexProfileOf(bytes: Buffer): IndexProfile {
  const index = BSON.deserialize(bytes, { bsonRegExp: true });
  // From the bytes, since an object would move integer-like paths to the front of a compound key.
  const paths = [...elements((findValue(bytes, 0, "key") as RawValue).bytes, 0)].map((element) => element.name);
  const { collation, expireAfterSeconds, weights } = index;
  const filter = findValue(bytes, 0, "partialFilterExpression");
  return {
    name: String(index.name ?? ""),
    keys: paths.map((path) => ({ path, kind: kindOf(index.key[path]) })),
    unique: Boolean(index.unique),
    sparse: Boolean(index.sparse),
    definition: valueJson({ type: BsonType.object, bytes }),
    ...(filter && { partialFilter: valueJson(filter) }),
    ...(collation && { collationLocale: collation.locale, collationIgnores: differencesIgnoredBy(collation) }),
    ...(weights && { text: { paths: Object.keys(weights), language: index.default_language ?? "english" } }),
    ...(expireAfterSeconds !== undefined && { expireAfterSeconds: Number(expireAfterSeconds) || 0 }),
  };
}

/** Old servers took any value for ascending, even an empty string. */
function kindOf(direction: unknown): number | string {
  if (typeof direction === "string" && direction !== "") return direction;
  return Number(direction) < 0 ? -1 : 1;
}

function differencesIgnoredBy({
  strength = 3,
  caseLevel,
  numericOrdering,
  alternate,
}: Document): IndexProfile["collationIgnores"] {
  const ignored = [
    strength <= 2 && !caseLevel && "case",
    strength === 1 && "accents",
    Boolean(numericOrdering) && "leading zeros",
    alternate === "shifted" && strength <= 3 && "punctuation",
  ] as const;
  return ignored.filter((difference) => difference !== false);
}
