import { documentBytes, findValue } from "@mongo2yb/common/ejson";
import { type IndexProfile, isBookkeeping } from "@mongo2yb/common/job";
import { type MongoConnection, Unauthorized } from "@mongo2yb/common/mongodb";
import { codeOf, RejectedQuery, type RunContext, retrying } from "@mongo2yb/common/runtime";
import { BSON, type Document, type ListCollectionsOptions } from "mongodb";
import type { CatalogEntry, CollectionSize } from "../../../source.ts";
import { definitionOf, indexProfileOf } from "../../definitions.ts";

/** The collection was dropped since it was listed. */
const NAMESPACE_NOT_FOUND = 26;

export async function listCollections(
  connection: MongoConnection,
  context: RunContext,
  name?: string,
): Promise<CatalogEntry[]> {
  // Raw, so that the options keep their types and their order.
  const list = (options: ListCollectionsOptions): Promise<Buffer[]> =>
    connection.attempt(
      connection.db
        .listCollections(name === undefined ? {} : { name }, {
          ...options,
          raw: true,
          readPreference: "primaryPreferred",
        })
        .toArray() as Promise<Document[]> as Promise<Buffer[]>,
    );
  const found = await retrying(context, () =>
    list({ nameOnly: false }).catch(async (error: unknown) => {
      // A user with rights on single collections gets their names, but neither UUIDs nor validators.
      const own =
        error instanceof Unauthorized ? await list({ nameOnly: true, authorizedCollections: true }) : undefined;
      if (!own || (own.length === 0 && name === undefined)) throw error;
      // One that this user may not read is not listed either, and must not pass for dropped.
      if (own.length === 0)
        await connection.attempt(
          connection.db.command({ find: name, limit: 1 }, { readPreference: "primaryPreferred" }),
        );
      return own;
    }),
  );
  return found
    .map(entryOf)
    .filter((entry) => !entry.name.startsWith("system.") && !isBookkeeping(entry.validator))
    .sort((a, b) => (a.name < b.name ? -1 : 1));
}

function entryOf(bytes: Buffer): CatalogEntry {
  const { name, type, info } = BSON.deserialize(bytes, { bsonRegExp: true });
  return {
    name,
    uuid: info?.uuid?.toString("hex") ?? "",
    ...definitionOf(findValue(bytes, 0, "options")?.bytes ?? documentBytes([])),
    // A list of names alone has no options.
    ...((type === "view" || type === "timeseries") && { kind: type }),
  };
}

export async function sizeOf(
  connection: MongoConnection,
  { name, kind }: CatalogEntry,
  context: RunContext,
): Promise<CollectionSize> {
  if (kind === "view") return { estimatedDocuments: 0, estimatedBytes: 0 };
  const totals = { _id: null, count: { $sum: "$storageStats.count" }, size: { $sum: "$storageStats.size" } };
  const pipeline = [{ $collStats: { storageStats: {} } }, { $group: totals }];
  const stats = await retrying(context, () =>
    connection
      .attempt(connection.db.collection(name).aggregate(pipeline, { readPreference: "primaryPreferred" }).next())
      .catch((error: unknown) => {
        // Sizes only tune the work. Not every kind of collection reports them, nor to every user.
        if (error instanceof RejectedQuery || error instanceof Unauthorized) return undefined;
        throw error;
      }),
  );
  return { estimatedDocuments: Number(stats?.count ?? 0), estimatedBytes: Number(stats?.size ?? 0) };
}

export async function indexesOf(
  connection: MongoConnection,
  name: string,
  context: RunContext,
): Promise<IndexProfile[]> {
  // Raw, since an object would move integer-like paths to the front of a compound key.
  const list = (): Promise<Buffer[]> =>
    connection.db
      .collection(name)
      .listIndexes({ raw: true, readPreference: "primaryPreferred" })
      .toArray()
      .catch((error: unknown) => (codeOf(error) === NAMESPACE_NOT_FOUND ? [] : Promise.reject(error)));
  const found = await retrying(context, () =>
    connection.attempt(list()).catch((error: unknown) => {
      if (!(error instanceof Unauthorized)) throw error;
      const effect = "so none is built and no unique rule is checked; grant listIndexes";
      context.log("warn", `This user may not list the indexes of ${connection.database}.${name}, ${effect}`);
      return [];
    }),
  );
  return found.map(indexProfileOf);
}

/** A sequence that began above this would soon run out. */
const HIGHEST_USEFUL_ID = 2 ** 62;

export async function highestIdOf(
  connection: MongoConnection,
  name: string,
  context: RunContext,
): Promise<string | undefined> {
  const filter = { _id: { $gte: 1, $lt: HIGHEST_USEFUL_ID } } as Document;
  const options = {
    sort: { _id: -1 },
    projection: { _id: 1 },
    useBigInt64: true,
    readPreference: "primaryPreferred",
  } as const;
  const found = await retrying(context, () =>
    connection.attempt(connection.db.collection(name).findOne(filter, options)),
  );
  return found ? /^\d+/.exec(String(found._id))?.[0] : undefined;
}
