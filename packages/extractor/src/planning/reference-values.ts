// Gathering the values of the fields that could hold ids.

import {
  BsonType,
  elements,
  findValue,
  type IdType,
  idTypeOfKey,
  keyOfValue,
  type RawValue,
} from "@mongo2yb/common/ejson";
import type { PathProfile, Reference, ValueType } from "@mongo2yb/common/job";
import { schemaFields } from "@mongo2yb/common/profile";
import { partitionOfKey } from "@mongo2yb/common/records";

/** Longer strings are hardly ids. */
const LONGEST_KEY = 200;

type Path = Reference["path"];

const VALUE_TYPES: Partial<Record<IdType, ValueType[]>> = {
  objectId: ["objectId"],
  uuid: ["uuid"],
  legacyUuid: ["binData"],
  string: ["string"],
  integer: ["int", "long", "double"],
};

/** The values of one type at one path. Of many, it keeps those with the lowest hashes, which are a fair sample. */
export class CandidateField {
  /** How often each value occurred, by the record key that it would have as an id. */
  readonly counts = new Map<string, number>();
  /** The collections that DBRefs name. */
  readonly namedCollections = new Set<string>();
  private hashLimit = Number.POSITIVE_INFINITY;

  constructor(
    readonly path: Path,
    readonly type: IdType,
  ) {}

  /** It has every value that it was shown. */
  get isWhole(): boolean {
    return this.hashLimit === Number.POSITIVE_INFINITY;
  }

  /** In the order of their hashes, so that any first few are a fair sample too. */
  keys(): string[] {
    return [...this.counts.keys()]
      .map((key) => ({ key, hash: hashOf(key) }))
      .sort((a, b) => a.hash - b.hash)
      .map(({ key }) => key);
  }

  addDocument(document: RawValue, ownKey: string, mostValues: number): void {
    this.visit(document, 0, ownKey);
    if (this.counts.size <= 2 * mostValues) return;
    const dropped = this.keys().slice(mostValues);
    this.hashLimit = hashOf(dropped[0] as string);
    for (const key of dropped) this.counts.delete(key);
  }

  private visit(value: RawValue, depth: number, ownKey: string): void {
    const step = this.path[depth];
    if (step === undefined) this.add(value, ownKey);
    else if (step === null) {
      if (value.type === BsonType.array)
        for (const item of elements(value.bytes, 0)) this.visit(item, depth + 1, ownKey);
    } else if (value.type === BsonType.object) {
      const named = step === "$id" && findValue(value.bytes, 0, "$ref");
      if (named) this.namedCollections.add(named.bytes.subarray(4, -1).toString());
      const inner = findValue(value.bytes, 0, step);
      if (inner) this.visit(inner, depth + 1, ownKey);
    }
  }

  private add(value: RawValue, ownKey: string): void {
    if (value.bytes.length > LONGEST_KEY) return;
    const key = keyOfValue(value);
    // A copy of the document's own id refers to nothing, though a small number may be equal to it by chance.
    if ((key === ownKey && this.type !== "integer") || idTypeOfKey(key) !== this.type) return;
    if (this.isWhole || hashOf(key) < this.hashLimit) this.counts.set(key, (this.counts.get(key) ?? 0) + 1);
  }
}

function hashOf(key: string): number {
  return partitionOfKey(key, 2 ** 31 - 1);
}

/** The paths at which the profile shows values of these types of id. */
export function candidateFields(profile: PathProfile, types: Set<IdType>, path: Path = []): CandidateField[] {
  const canHold = (type: IdType): boolean =>
    (VALUE_TYPES[type] ?? []).some((valueType) => profile.types[valueType]) &&
    (type !== "integer" || profile.digits?.scale === 0);
  const fields = schemaFields(profile, path.length === 0).filter(({ name }) => path.length > 0 || name !== "_id");
  return [
    ...[...types].filter(canHold).map((type) => new CandidateField(path, type)),
    ...fields.flatMap((field) => candidateFields(field, types, [...path, field.name])),
    ...(profile.items ? candidateFields(profile.items, types, [...path, null]) : []),
  ];
}
