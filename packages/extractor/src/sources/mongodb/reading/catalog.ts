import { elements, findValue, type RawValue, valueJson } from "@mongo2yb/common/ejson";
import type { IndexProfile } from "@mongo2yb/common/job";
import { codeOf, type RunContext, retrying } from "@mongo2yb/common/runtime";
import {
  BSON,
  type CollationOptions,
  type CollectionInfo,
  type IndexDescriptionInfo,
  type ListCollectionsOptions,
} from "mongodb";
import { type CatalogEntry, type CollectionSize, RejectedQuery } from "../../../source.ts";
import type { MongoConnection } from "../connection/connection.ts";
import { Unauthorized } from "../connection/errors.ts";

/** The collection was dropped since it was listed. */
const NAMESPACE_NOT_FOUND = 26;

export async function listCollections(
  connection: MongoConnection,
  context: RunContext,
  name?: string,
): Promise<CatalogEntry[]> {
  const list = (options: ListCollectionsOptions): Promise<CollectionInfo[]> =>
    connection.attempt(
      connection.db
        .listCollections<CollectionInfo>(name === undefined ? {} : { name }, {
          ...options,
          bsonRegExp: true,
          readPreference: "primaryPreferred",
        })
        .toArray(),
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
    .filter((info) => !info.name.startsWith("system."))
    .map((info) => ({
      name: info.name,
      kind: info.type === "view" || info.type === "timeseries" ? info.type : ("collection" as const),
      uuid: info.info?.uuid?.toString("hex") ?? "",
      isCapped: info.options?.capped === true,
      validator: validatorOf(info),
      ...(info.type === "view" && {
        view: { viewOn: info.options?.viewOn, pipeline: exactJson(info.options?.pipeline) },
      }),
    }))
    .sort((a, b) => (a.name < b.name ? -1 : 1)) as CatalogEntry[];
}

function validatorOf({ type, options = {} }: CollectionInfo): string | undefined {
  const { validator = {}, validationLevel, validationAction } = options;
  const isEnforced = type !== "timeseries" && validationLevel !== "off" && validationAction !== "warn";
  return isEnforced && Object.keys(validator).length > 0 ? exactJson(validator) : undefined;
}

/** The driver's own Extended JSON would round an Int64. */
function exactJson(value: unknown): string {
  return valueJson(findValue(Buffer.from(BSON.serialize({ value })), 0, "value") as RawValue);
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
  return found.map((bytes: Buffer) => {
    const index = BSON.deserialize(bytes, { bsonRegExp: true }) as IndexDescriptionInfo;
    const paths = [...elements((findValue(bytes, 0, "key") as RawValue).bytes, 0)].map((element) => element.name);
    const { collation, expireAfterSeconds, weights } = index;
    const filter = findValue(bytes, 0, "partialFilterExpression");
    return {
      name: index.name ?? "",
      keys: paths.map((path) => ({ path, kind: kindOf(index.key[path]) })),
      unique: Boolean(index.unique),
      sparse: Boolean(index.sparse),
      ...(filter && { partialFilter: valueJson(filter) }),
      ...(collation && { collationLocale: collation.locale, collationIgnores: differencesIgnoredBy(collation) }),
      ...(weights && { text: { paths: Object.keys(weights), language: index.default_language ?? "english" } }),
      ...(expireAfterSeconds !== undefined && { expireAfterSeconds: Number(expireAfterSeconds) || 0 }),
    };
  });
}

function kindOf(direction: unknown): number | string {
  if (typeof direction === "string") return direction;
  return Number(direction) < 0 ? -1 : 1;
}

function differencesIgnoredBy({
  strength = 3,
  caseLevel,
  numericOrdering,
  alternate,
}: CollationOptions): IndexProfile["collationIgnores"] {
  const ignored = [
    strength <= 2 && !caseLevel && "case",
    strength === 1 && "accents",
    numericOrdering && "leading zeros",
    alternate === "shifted" && strength <= 3 && "punctuation",
  ] as const;
  return ignored.filter((difference) => typeof difference === "string");
}
