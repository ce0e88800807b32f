import { BsonType, ByteWriter, keyOfValue, parseValue, type RawValue } from "@mongo2yb/common/ejson";
import type { Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Page } from "../../../source.ts";
import type { MongoConnection } from "../connection/connection.ts";
import { readPages, readValues } from "../connection/cursor.ts";
import { verbatim } from "../connection/raw-value.ts";
import type { Query } from "./query.ts";

const OBJECT_ID_KEY = /^\{"\$oid":"([0-9a-f]{24})"\}$/;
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

/** The keys as one BSON array. Most ids are ObjectIds, for which the general parser is ten times slower. */
export function idsOf(keys: string[]): RawValue {
  const out = new ByteWriter(32 * keys.length + 8);
  out.length = 4;
  for (const [index, key] of keys.entries()) {
    const hex = OBJECT_ID_KEY.exec(key)?.[1];
    const id = hex ? { type: BsonType.objectId, bytes: Buffer.from(hex, "hex") } : parseValue(key);
    out.writeByte(id.type);
    for (const digit of String(index)) out.writeByte(digit.charCodeAt(0));
    out.writeByte(0);
    out.writeBytes(id.bytes);
  }
  out.writeByte(0);
  out.bytes.writeInt32LE(out.length);
  return { type: BsonType.array, bytes: out.bytes.subarray(0, out.length) };
}

/** The documents with these keys that pass the job's filter, as they are at `time` or later. */
export function lookUp(
  connection: MongoConnection,
  query: Query,
  keys: string[],
  time: Version | undefined,
): AsyncGenerator<Page> {
  const wanted = { _id: { $in: verbatim(idsOf(keys)) } };
  // One more than can come, so that the first reply also closes the cursor.
  const options = { ...query.options, batchSize: keys.length + 1 };
  const readConcern = connection.noEarlierThan(time);
  // Without stages it stays a `find`, since some filters, such as `$near`, work only there.
  const command =
    query.whyWhole && query.stages.length > 0
      ? query.aggregate([...query.matching(), ...query.stages, { $match: wanted }], readConcern)
      : query.command([wanted], readConcern);
  return readPages(connection, command, options);
}

/** Those of these keys that a document has which passes the job's filter. */
export async function findKeys(
  connection: MongoConnection,
  query: Query,
  keys: string[],
  context: RunContext,
): Promise<Set<string>> {
  const found = new Set<string>();
  for (const group of lookupGroups(keys)) {
    const wanted = [{ _id: { $in: verbatim(idsOf(group)) } }];
    const command =
      query.stages.length === 0
        ? query.command(wanted, { projection: { _id: 1 } })
        : query.aggregate([...query.matching(wanted), ...query.stages, { $project: { _id: 1 } }]);
    const options = { ...query.options, batchSize: group.length + 1 };
    for (const id of await readValues(connection, command, "_id", options, context)) found.add(keyOfValue(id));
  }
  return found;
}

/** Every document that passes the job's filter, in no order. */
export function readAll(connection: MongoConnection, query: Query, time: Version | undefined): AsyncGenerator<Page> {
  return readPages(
    connection,
    query.command([], { ...query.hinted, ...connection.noEarlierThan(time) }),
    query.options,
  );
}

/** About `size` documents of the result, chosen at random where the filter allows it. Some may come twice. */
export async function* readSample(connection: MongoConnection, query: Query, size: number): AsyncGenerator<Page> {
  const result = [...query.matching(), ...query.stages];
  let found = 0;
  if (query.allowsSampling && query.collection.estimatedDocuments > size) {
    for await (const page of readPages(
      connection,
      query.aggregate([{ $sample: { size } }, ...result]),
      query.options,
    )) {
      found += page.starts.length;
      yield page;
    }
  }
  // A narrow filter lets little of a random sample through, so take the first documents that do pass.
  if (found >= size / 2) return;
  const first =
    query.stages.length === 0
      ? query.command([], { limit: size - found, ...query.hinted })
      : query.aggregate([...result, { $limit: size - found }], query.hinted);
  yield* readPages(connection, first, query.options);
}
