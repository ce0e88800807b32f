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
  /** Extended JSON of `partialFilterExpression`. */
  partialFilter?: string;
  collationLocale?: string;
  expireAfterSeconds?: number;
}

/** The shape of a collection, from which a loader derives its tables without MongoDB. */
export interface CollectionProfile {
  /** `scan` saw every document, `sample` some, `skip` none. */
  evidence: "sample" | "scan" | "skip";
  documents: number;
  largestDocumentBytes: number;
  root: PathProfile;
  indexes: IndexProfile[];
  /** Extended JSON of the rules that MongoDB checks on each write. */
  validator?: string;
}
