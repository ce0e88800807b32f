import { int32At } from "@mongo2yb/common/ejson";
import type { CollectionPlan, CollectionProfile, IndexProfile } from "@mongo2yb/common/job";
import { mainIdType, Profiler } from "@mongo2yb/common/profile";
import type { Page } from "@mongo2yb/common/records";
import { Refusal, RejectedQuery, type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { CatalogEntry, CollectionReader, CollectionSize, DocumentSource } from "../source.ts";

/** A collection within both of these is profiled whole, which takes a fraction of a second. */
const WHOLE_BYTES = 32 << 20;
const WHOLE_DOCUMENTS = 100_000;
/** Unless the user sets its size, a sample of large documents is cut down to this, but to no fewer than the least. */
const SAMPLE_BYTES = 8 << 20;
const LEAST_SAMPLE = 20;
const BYTES_PER_PARTITION = 4 * 2 ** 30;
const SMALL_COLLECTION_BYTES = 1 << 20;
const USUAL_PARTITIONS = 4;
/** A partition is written on one connection at a time, and a distributed target needs many to reach its pace. */
const PARALLEL_PARTITIONS = 16;
/** About what such a connection takes in two seconds. */
const DOCUMENTS_PER_PARTITION = 10_000;
const MOST_PARTITIONS = 64;
/** Finds out what a collection holds, and plans its topic. */
export async function surveyCollection(
  source: DocumentSource,
  entry: CatalogEntry,
  topic: string,
  jobSettings: Settings,
  context: RunContext,
): Promise<CollectionPlan> {
  const { name, kind, validator, options } = entry;
  const namespace = `${source.identity.database}.${name}`;
  const settings = jobSettings.forCollection(name);
  try {
    const sized = { name, kind, ...(await source.estimateSize(entry, context)) };
    const reader = source.reader(sized, jobSettings);
    await reader.check(context);
    const indexes = await source.listIndexes(entry, context);
    const profile = {
      ...(await profileOf(reader, sized, indexes, settings, context)),
      ...(validator && { validator }),
      ...(options && { options }),
    };
    const partitions = settings.get("kafka.partitions") ?? partitionsFor(sized);
    const startOffsets = Array<number>(partitions).fill(0);
    const ids = { idType: mainIdType(profile), repeatsIds: reader.mayRepeatIds };
    return { ...sized, namespace, topic, partitions, startOffsets, ...ids, profile };
  } catch (error) {
    if (!(error instanceof RejectedQuery)) throw error;
    throw new Refusal(`Cannot read ${namespace}. ${error.reason}`, error.fix);
  }
}

function partitionsFor({ estimatedBytes: bytes, estimatedDocuments }: CollectionSize): number {
  if (bytes < SMALL_COLLECTION_BYTES) return 1;
  const byDocuments = Math.min(PARALLEL_PARTITIONS, Math.floor(estimatedDocuments / DOCUMENTS_PER_PARTITION));
  return Math.max(byDocuments, Math.min(MOST_PARTITIONS, USUAL_PARTITIONS + Math.floor(bytes / BYTES_PER_PARTITION)));
}

function profileOf(
  reader: CollectionReader,
  collection: CollectionSize,
  indexes: IndexProfile[],
  settings: Settings,
  context: RunContext,
): Promise<CollectionProfile> {
  return retrying(context, async () => {
    const profiler = new Profiler();
    const pages = readProfiled(reader, collection, indexes, settings, context);
    let next = await pages.next();
    for (; !next.done; next = await pages.next())
      for (const start of next.value.starts) profiler.add(next.value.bson, start);
    return {
      ...profiler.finish(settings.get("mapping.typeCheck"), indexes),
      ...(next.value.isWhole && { isWhole: true }),
    };
  });
}

/**
 * The documents that a collection's profile is made of: all of them where that is cheap, and otherwise an even sample.
 * Even `skip` reads them, since they give the main id type and try the pipeline out. `settings` are the collection's own.
 */
export async function* readProfiled(
  reader: CollectionReader,
  { estimatedDocuments, estimatedBytes }: CollectionSize,
  indexes: IndexProfile[],
  settings: Settings,
  context: RunContext,
): AsyncGenerator<Page, { isWhole: boolean }> {
  const isScan = settings.get("mapping.typeCheck") === "scan";
  const wanted = settings.get("mapping.sampleSize");
  const isSizeGiven = settings.has("mapping.sampleSize");
  const most = isScan ? Number.POSITIVE_INFINITY : isSizeGiven ? wanted : WHOLE_DOCUMENTS;
  const mostBytes = isScan || isSizeGiven ? Number.POSITIVE_INFINITY : WHOLE_BYTES;
  if (estimatedDocuments > most || estimatedBytes > mostBytes) {
    const affordable = Math.floor((SAMPLE_BYTES * estimatedDocuments) / estimatedBytes) || wanted;
    yield* reader.readEvenSample(isSizeGiven ? wanted : Math.min(wanted, Math.max(LEAST_SAMPLE, affordable)), context);
    for (const index of indexes) yield* reader.readIndexSample?.(index) ?? [];
    return { isWhole: false };
  }
  // The size may be unknown, as a view's is, so the limits are kept while reading too.
  let [documents, bytes] = [0, 0];
  for await (const page of reader.readInOrder()) {
    const { bson, starts } = page;
    stopIfAsked(context);
    const taken = starts.filter((start) => {
      const fits = documents++ < most && bytes <= mostBytes;
      bytes += int32At(bson, start);
      return fits;
    });
    yield { ...page, starts: taken };
    if (taken.length < starts.length) return { isWhole: false };
  }
  return { isWhole: true };
}
