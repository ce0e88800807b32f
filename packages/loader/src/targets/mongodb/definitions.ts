import { isDeepStrictEqual } from "node:util";
import { elements, findValue, parseValue, type RawValue } from "@mongo2yb/common/ejson";
import type { CollectionPlan, IndexProfile } from "@mongo2yb/common/job";
import { verbatim } from "@mongo2yb/common/mongodb";
import { BSON, type Document } from "mongodb";

// The source's collection options and indexes, as the target's commands take them.

/** The others are about one server's storage, make a collection that a transaction cannot write to, or delete documents. */
const COLLECTION_OPTIONS = [
  "collation",
  "validator",
  "validationLevel",
  "validationAction",
  "clusteredIndex",
  "changeStreamPreAndPostImages",
];
/** Old servers stored any option that they were given. */
const INDEX_OPTIONS = [
  ...[
    "name",
    "unique",
    "sparse",
    "partialFilterExpression",
    "expireAfterSeconds",
    "hidden",
    "collation",
    "wildcardProjection",
  ],
  ...[
    "weights",
    "default_language",
    "language_override",
    "textIndexVersion",
    "2dsphereIndexVersion",
    "bits",
    "min",
    "max",
  ],
];

export function fieldsOf(json: string | undefined): Map<string, RawValue> {
  return new Map(Array.from(elements(parseValue(json ?? "{}").bytes, 0), (field) => [field.name, field]));
}

function verbatimFields(fields: Map<string, RawValue>, names: string[]): Document {
  return Object.fromEntries(
    [...fields].flatMap(([name, value]) => (names.includes(name) ? [[name, verbatim(value)]] : [])),
  );
}

export function optionsToCreate({ kind, profile }: CollectionPlan): Document {
  return verbatimFields(fieldsOf(profile.options), kind === "collection" ? COLLECTION_OPTIONS : ["collation"]);
}

/** What `collMod` can change, each with the value that stands for its absence. */
const CHANGEABLE_OPTIONS = {
  validator: {},
  validationLevel: "strict",
  validationAction: "error",
  expireAfterSeconds: "off",
  changeStreamPreAndPostImages: { enabled: false },
};

/** The arguments of a `collMod` that gives a collection the source's options. */
export function optionsToChange(present: Document, sourceJson: string | undefined): Document {
  const fields = fieldsOf(sourceJson);
  const wanted = BSON.deserialize(parseValue(sourceJson ?? "{}").bytes, { bsonRegExp: true });
  const differing = Object.entries(CHANGEABLE_OPTIONS).filter(
    ([name, absent]) => !isDeepStrictEqual(present[name] ?? absent, wanted[name] ?? absent),
  );
  return {
    ...Object.fromEntries(differing),
    ...verbatimFields(
      fields,
      differing.map(([name]) => name),
    ),
  };
}

export function isIdIndex({ name, keys: [first, second] }: IndexProfile): boolean {
  return name === "_id_" || (first?.path === "_id" && first.kind === 1 && !second);
}

export function indexToCreate({ keys, definition }: IndexProfile): Document {
  const fields = fieldsOf(definition);
  // A Map keeps the order of integer-like paths. Without a collation, an index would take its collection's.
  const key = new Map(keys.map(({ path, kind }) => [path, kind]));
  return {
    key,
    ...verbatimFields(fields, INDEX_OPTIONS),
    ...(!fields.has("collation") && { collation: { locale: "simple" } }),
  };
}

/** What the server fills in. */
const USUAL_COLLATION = {
  locale: "",
  caseLevel: false,
  caseFirst: "off",
  strength: 3,
  numericOrdering: false,
  alternate: "non-ignorable",
  maxVariable: "punct",
  normalization: false,
  backwards: false,
};

/** Equal for two indexes that do the same, whatever their names. */
export function effectOf(definition: Buffer): string {
  const { key, unique, sparse, partialFilterExpression, expireAfterSeconds, collation, weights } = BSON.deserialize(
    definition,
    { bsonRegExp: true },
  );
  const paths = Array.from(elements((findValue(definition, 0, "key") as RawValue).bytes, 0), ({ name }) => [
    name,
    key[name] === "" || typeof key[name] !== "string" ? Number(key[name]) < 0 : key[name],
  ]);
  return BSON.EJSON.stringify([
    paths,
    Boolean(unique),
    Boolean(sparse),
    partialFilterExpression,
    expireAfterSeconds,
    collation && collation.locale !== "simple" ? { ...USUAL_COLLATION, ...collation, version: 0 } : undefined,
    weights,
  ]);
}
