import { keyOfValue } from "@mongo2yb/common/ejson";
import { idsOf, lookupGroups, type MongoConnection, readPages, readValues, verbatim } from "@mongo2yb/common/mongodb";
import type { Page, Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Query } from "./query.ts";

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
  time: Version | undefined,
  context: RunContext,
): Promise<Set<string>> {
  const found = new Set<string>();
  const readConcern = connection.noEarlierThan(time);
  for (const group of lookupGroups(keys)) {
    const wanted = [{ _id: { $in: verbatim(idsOf(group)) } }];
    const command =
      query.stages.length === 0
        ? query.command(wanted, { projection: { _id: 1 }, ...readConcern })
        : query.aggregate([...query.matching(wanted), ...query.stages, { $project: { _id: 1 } }], readConcern);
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
