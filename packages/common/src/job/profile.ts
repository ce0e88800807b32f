/** MongoDB's `$type` names, with `uuid` for a 16-byte binary of subtype 4. */
export type ValueType =
  | "double"
  | "string"
  | "object"
  | "array"
  | "binData"
  | "uuid"
  | "undefined"
  | "objectId"
  | "bool"
  | "date"
  | "null"
  | "regex"
  | "dbPointer"
  | "javascript"
  | "symbol"
  | "javascriptWithScope"
  | "int"
  | "timestamp"
  | "long"
  | "decimal"
  | "minKey"
  | "maxKey";

/** What was seen at one path of a collection. */
export interface PathProfile {
  /** How often each type occurred. */
  types: Partial<Record<ValueType, number>>;
  /** The most digits seen before and after the point, over all finite numbers. */
  digits?: { whole: number; scale: number };
  /** A NaN, an infinity or a negative zero was seen. */
  specialNumbers?: true;
  /** How often each subtype occurred among its `binData`, apart from the generic one. */
  binarySubtypes?: Record<string, number>;
  /** The fields of its sub-documents, in the order first seen, under their stored names. */
  fields?: FieldProfile[];
  /** Its sub-documents have more distinct keys than a profile keeps, so `fields` is partial. */
  moreFields?: true;
  /** The elements of its arrays. */
  items?: PathProfile;
}

export interface FieldProfile extends PathProfile {
  name: string;
}

export interface IndexProfile {
  name: string;
  /** In order. `kind` is 1, -1, or a special kind such as `text`, `hashed` or `2dsphere`. */
  keys: { path: string; kind: number | string }[];
  unique: boolean;
  sparse: boolean;
  /** Extended JSON of all that MongoDB says of it. Missing in a plan that an older release made. */
  definition?: string;
  /** Of an SQL index that MongoDB has no equal of. It then has no definition. */
  whyUntranslatable?: string;
  /** Extended JSON of `partialFilterExpression`. */
  partialFilter?: string;
  collationLocale?: string;
  /** The differences between strings that its collation overlooks. Missing in a plan that an older release made. */
  collationIgnores?: ("case" | "accents" | "leading zeros" | "punctuation")[];
  /** Of a text index. */
  text?: { paths: string[]; language: string };
  expireAfterSeconds?: number;
}

/** The shape of a collection, from which a loader derives its tables without MongoDB. */
export interface CollectionProfile {
  /** `scan` saw every document and `skip` none. A `sample` may have seen all, but leaves room for values yet to come. */
  evidence: "sample" | "scan" | "skip";
  documents: number;
  /** Those are all the documents that there were. */
  isWhole?: true;
  /** Every `_id` was a string in the form of a UUID. */
  idsAreUuidText?: true;
  /** In the profile of what a transform returns: the dotted paths that only its input had. */
  removedPaths?: string[];
  largestDocumentBytes: number;
  root: PathProfile;
  indexes: IndexProfile[];
  /** Extended JSON of the rules that MongoDB checks on each write. */
  validator?: string;
  /** Extended JSON of the options that the collection was created with, if it has any. */
  options?: string;
}

/** A field whose values are ids of a collection. A field whose values belong to several has one of these for each. */
export interface Reference {
  /** The names that lead to the values. Null stands for the elements of an array. */
  path: (string | null)[];
  /** The collection's name. */
  to: string;
  /** How many values were looked up, and how many of them no document has as its id. */
  values: number;
  dangling: number;
  /** Those were all of its values. */
  isExact: boolean;
  /** False where small numbers may be ids by mere chance, or another collection has the same ids. */
  isCertain: boolean;
}

/** Such as `items[].product`. */
export function fieldOfReference({ path }: Pick<Reference, "path">): string {
  return path.map((name, place) => (name === null ? "[]" : place > 0 ? `.${name}` : name)).join("");
}
