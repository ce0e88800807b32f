import type { CollectionPlan, CollectionProfile, IndexProfile } from "@mongo2yb/common/job";
import { Refusal, type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { mainIdType, Profiler } from "../profile/index.ts";
import {
  type CatalogEntry,
  type CollectionReader,
  type CollectionSize,
  type DocumentSource,
  RejectedQuery,
} from "../source.ts";

/** Unless the user sets its size, a sample of large documents is cut down to this, but to no fewer than the least. */
const SAMPLE_BYTES = 8 << 20;
const LEAST_SAMPLE = 20;
const BYTES_PER_PARTITION = 4 * 2 ** 30;
const SMALL_COLLECTION_BYTES = 1 << 20;
const USUAL_PARTITIONS = 4;
const MOST_PARTITIONS = 64;
/** Finds out what a collection holds, and plans its topic. */
export async function surveyCollection(
  source: DocumentSource,
  entry: CatalogEntry,
  topic: string,
  jobSettings: Settings,
  context: RunContext,
): Promise<CollectionPlan> {
  const { name, kind, validator } = entry;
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
    };
    const partitions = settings.get("kafka.partitions") ?? partitionsFor(sized.estimatedBytes);
    const startOffsets = Array<number>(partitions).fill(0);
    const ids = { idType: mainIdType(profile), repeatsIds: reader.mayRepeatIds };
    return { ...sized, namespace, topic, partitions, startOffsets, ...ids, profile };
  } catch (error) {
    if (!(error instanceof RejectedQuery)) throw error;
    throw new Refusal(`Cannot read ${namespace}. ${error.reason}`, error.fix);
  }
}

function partitionsFor(bytes: number): number {
  if (bytes < SMALL_COLLECTION_BYTES) return 1;
  return Math.min(MOST_PARTITIONS, USUAL_PARTITIONS + Math.floor(bytes / BYTES_PER_PARTITION));
}

async function profileOf(
  reader: CollectionReader,
  collection: CollectionSize,
  indexes: IndexProfile[],
  settings: Settings,
  context: RunContext,
): Promise<CollectionProfile> {
  const evidence = settings.get("mapping.typeCheck");
  const wanted = settings.get("mapping.sampleSize");
  const affordable = Math.floor((SAMPLE_BYTES * collection.estimatedDocuments) / collection.estimatedBytes) || wanted;
  const size = settings.has("mapping.sampleSize") ? wanted : Math.min(wanted, Math.max(LEAST_SAMPLE, affordable));

  return retrying(context, async () => {
    const profiler = new Profiler();
    // With `skip` the sample is taken all the same: it gives the main id type, and tries the pipeline out.
    const pages = evidence === "scan" ? reader.readAll(undefined) : reader.readSample(size);
    for await (const { bson, starts } of pages) {
      stopIfAsked(context);
      for (const start of starts) profiler.add(bson, start);
    }
    return profiler.finish(evidence, indexes);
  });
}
