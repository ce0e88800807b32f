// MongoDB enforces no schema, so a later document may hold anything anywhere, and a registry's clients refuse a record
// that fails its schema. Each path therefore lists the types that were seen, commonest first, and then admits any other.
import { escapeName } from "@mongo2yb/common/ejson";
import type { CollectionProfile, PathProfile, ValueType } from "@mongo2yb/common/job";

type Schema = Record<string, unknown>;

const STRING: Schema = { type: "string" };
const INTEGER: Schema = { type: "integer" };
const ANY_OTHER: Schema = { title: "any other" };

function wrapper(properties: Record<string, Schema>): Schema {
  return { type: "object", properties, required: Object.keys(properties) };
}

const OBJECT_ID = wrapper({ $oid: STRING });
const LONG = wrapper({ $numberLong: STRING });
const BINARY = wrapper({ $binary: wrapper({ base64: STRING, subType: STRING }) });

const SCALARS: Record<Exclude<ValueType, "object" | "array">, Schema> = {
  double: { type: "number" },
  string: STRING,
  binData: BINARY,
  uuid: BINARY,
  undefined: wrapper({ $undefined: { type: "boolean" } }),
  objectId: OBJECT_ID,
  bool: { type: "boolean" },
  date: wrapper({ $date: { anyOf: [STRING, LONG] } }),
  null: { type: "null" },
  regex: wrapper({ $regularExpression: wrapper({ pattern: STRING, options: STRING }) }),
  dbPointer: wrapper({ $dbPointer: { type: "object" } }),
  javascript: wrapper({ $code: STRING }),
  symbol: wrapper({ $symbol: STRING }),
  javascriptWithScope: wrapper({ $code: STRING, $scope: { type: "object" } }),
  int: INTEGER,
  timestamp: wrapper({ $timestamp: wrapper({ t: INTEGER, i: INTEGER }) }),
  long: LONG,
  decimal: wrapper({ $numberDecimal: STRING }),
  minKey: wrapper({ $minKey: INTEGER }),
  maxKey: wrapper({ $maxKey: INTEGER }),
};

/** A draft-07 schema that describes the profiled fields, and that every document satisfies. */
export function jsonSchemaOf(profile: CollectionProfile, title: string): object {
  return {
    $schema: "http://json-schema.org/draft-07/schema#",
    title,
    description: "A MongoDB document as Extended JSON. Fields list the types seen so far, and may hold any other.",
    ...objectSchema(profile.root),
  };
}

function objectSchema({ fields = [] }: PathProfile): Schema {
  const properties = Object.fromEntries(fields.map((field) => [escapeName(field.name), pathSchema(field)]));
  return { type: "object", properties };
}

function pathSchema(path: PathProfile): Schema {
  const seen = Object.entries(path.types)
    .sort(([, a], [, b]) => b - a)
    .map(([type]) => ({ title: type, ...typeSchema(type as ValueType, path) }));
  return { anyOf: [...seen, ANY_OTHER] };
}

function typeSchema(type: ValueType, path: PathProfile): Schema {
  if (type === "object") return objectSchema(path);
  if (type === "array") return path.items ? { type: "array", items: pathSchema(path.items) } : { type: "array" };
  return SCALARS[type];
}
