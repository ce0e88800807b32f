import { BsonType, type RawValue } from "../ejson/bson.ts";
import { arrayBytes } from "../ejson/build-value.ts";
import { parseValue } from "../ejson/parse-value.ts";

const KEYS_PER_LOOKUP = 2000;
const KEY_BYTES_PER_LOOKUP = 1 << 20;

/** Cuts keys into groups that are small enough for one lookup. */
export function* lookupGroups(keys: Iterable<string>): Generator<string[]> {
  let group: string[] = [];
  let bytes = 0;
  for (const key of keys) {
    group.push(key);
    bytes += key.length;
    if (group.length < KEYS_PER_LOOKUP && bytes < KEY_BYTES_PER_LOOKUP) continue;
    yield group;
    group = [];
    bytes = 0;
  }
  if (group.length > 0) yield group;
}

/** The keys as one BSON array. Most ids are ObjectIds, which need no parser. */
export function idsOf(keys: string[]): RawValue {
  return { type: BsonType.array, bytes: arrayBytes(keys.map(idOfKey)) };
}

export function idOfKey(key: string): RawValue {
  const hex = /^\{"\$oid":"([0-9a-f]{24})"\}$/.exec(key)?.[1];
  return hex ? { type: BsonType.objectId, bytes: Buffer.from(hex, "hex") } : parseValue(key);
}
