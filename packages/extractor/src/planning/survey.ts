import { elements, findValue, type RawValue } from "@mongo2yb/common/ejson";
import type { CollectionPlan, CollectionProfile, IndexProfile } from "@mongo2yb/common/job";
import { codeOf, Refusal, type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { BSON, type IndexDescriptionInfo } from "mongodb";
import { mainIdType, Profiler } from "../profile/index.ts";
import type { CatalogEntry } from "../source/catalog.ts";
import { CHECK_QUERY, RejectedQuery, Unauthorized } from "../source/faults.ts";
import { readAll, readSample } from "../source/lookup.ts";
import { Query } from "../source/query.ts";
import type { Source } from "../source/source.ts";
import { refuseIncompleteHint } from "./hints.ts";

/** Unless the user sets its size, a sample of large documents is cut down to this, but to no fewer than the least. */
const SAMPLE_BYTES = 8 << 20;
const LEAST_SAMPLE = 20;
const BYTES_PER_PARTITION = 4 * 2 ** 30;
const SMALL_COLLECTION_BYTES = 1 << 20;
const USUAL_PARTITIONS = 4;
const MOST_PARTITIONS = 64;
/** The collection was dropped since it was listed. */
const NAMESPACE_NOT_FOUND = 26;

/** Finds out what a collection holds, and plans its topic. */
export async function surveyCollection(
  source: Source,
  { name, kind, validator }: CatalogEntry,
  topic: string,
  settings: Settings,
  context: RunContext,
): Promise<CollectionPlan> {
  const namespace = `${source.database}.${name}`;
  try {
    const sized = { name, kind, ...(await sizeOf(source, name, kind, context)) };
    const query = new Query(sized, settings);
    await refuseIncompleteHint(source, query, context);
    const profile = { ...(await profileOf(source, query, context)), ...(validator && { validator }) };
    const partitions = query.settings.get("kafka.partitions") ?? partitionsFor(sized.estimatedBytes);
    const startOffsets = Array<number>(partitions).fill(0);
    const ids = { idType: mainIdType(profile), repeatsIds: query.mayRepeatIds };
    return { ...sized, namespace, topic, partitions, startOffsets, ...ids, profile };
  } catch (error) {
    if (!(error instanceof RejectedQuery)) throw error;
    throw new Refusal(`Cannot read ${namespace}. ${error.reason}`, CHECK_QUERY);
  }
}

function partitionsFor(bytes: number): number {
  if (bytes < SMALL_COLLECTION_BYTES) return 1;
  return Math.min(MOST_PARTITIONS, USUAL_PARTITIONS + Math.floor(bytes / BYTES_PER_PARTITION));
}

async function sizeOf(
  source: Source,
  name: string,
  kind: CatalogEntry["kind"],
  context: RunContext,
): Promise<{ estimatedDocuments: number; estimatedBytes: number }> {
  if (kind === "view") return { estimatedDocuments: 0, estimatedBytes: 0 };
  const totals = { _id: null, count: { $sum: "$storageStats.count" }, size: { $sum: "$storageStats.size" } };
  const pipeline = [{ $collStats: { storageStats: {} } }, { $group: totals }];
  const stats = await retrying(context, () =>
    source
      .attempt(source.db.collection(name).aggregate(pipeline, { readPreference: "primaryPreferred" }).next())
      .catch((error: unknown) => {
        // Sizes only tune the work. Not every kind of collection reports them, nor to every user.
        if (error instanceof RejectedQuery || error instanceof Unauthorized) return undefined;
        throw error;
      }),
  );
  return { estimatedDocuments: Number(stats?.count ?? 0), estimatedBytes: Number(stats?.size ?? 0) };
}

async function profileOf(source: Source, query: Query, context: RunContext): Promise<CollectionProfile> {
  const { settings, collection } = query;
  const evidence = settings.get("mapping.typeCheck");
  const wanted = settings.get("mapping.sampleSize");
  const affordable = Math.floor((SAMPLE_BYTES * collection.estimatedDocuments) / collection.estimatedBytes) || wanted;
  const size = settings.has("mapping.sampleSize") ? wanted : Math.min(wanted, Math.max(LEAST_SAMPLE, affordable));
  const indexes = collection.kind === "collection" ? await indexesOf(source, collection.name, context) : [];
  return retrying(context, async () => {
    const profiler = new Profiler();
    // With `skip` the sample is taken all the same: it gives the main id type, and tries the pipeline out.
    const pages = evidence === "scan" ? readAll(source, query, undefined) : readSample(source, query, size);
    for await (const { bson, starts } of pages) {
      stopIfAsked(context);
      for (const start of starts) profiler.add(bson, start);
    }
    return profiler.finish(evidence, indexes);
  });
}

export async function indexesOf(source: Source, name: string, context: RunContext): Promise<IndexProfile[]> {
  // Raw, since an object would move integer-like paths to the front of a compound key.
  const list = (): Promise<Buffer[]> =>
    source.db
      .collection(name)
      .listIndexes({ raw: true, readPreference: "primaryPreferred" })
      .toArray()
      .catch((error: unknown) => (codeOf(error) === NAMESPACE_NOT_FOUND ? [] : Promise.reject(error)));
  const found = await retrying(context, () =>
    source.attempt(list()).catch((error: unknown) => {
      if (!(error instanceof Unauthorized)) throw error;
      const effect = "so none is built and no unique rule is checked; grant listIndexes";
      context.log("warn", `This user may not list the indexes of ${source.database}.${name}, ${effect}`);
      return [];
    }),
  );
  return found.map((bytes: Buffer) => {
    const index = BSON.deserialize(bytes, { bsonRegExp: true }) as IndexDescriptionInfo;
    const paths = [...elements((findValue(bytes, 0, "key") as RawValue).bytes, 0)].map((element) => element.name);
    const { partialFilterExpression: filter, collation, expireAfterSeconds } = index;
    return {
      name: index.name ?? "",
      keys: paths.map((path) => ({ path, kind: kindOf(index.key[path]) })),
      unique: Boolean(index.unique),
      sparse: Boolean(index.sparse),
      ...(filter && { partialFilter: BSON.EJSON.stringify(filter) }),
      ...(collation && { collationLocale: collation.locale }),
      ...(expireAfterSeconds !== undefined && { expireAfterSeconds: Number(expireAfterSeconds) }),
    };
  });
}

function kindOf(direction: unknown): number | string {
  if (typeof direction === "string") return direction;
  return Number(direction) < 0 ? -1 : 1;
}
