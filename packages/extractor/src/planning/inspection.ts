import { type SourceCollection, sourceCollectionOf } from "@mongo2yb/common/job";
import { mapLimited, type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { collectionMatcher } from "../collection-names.ts";
import type { CatalogEntry, DocumentSource } from "../source.ts";
import { COLLECTIONS_AT_ONCE } from "./runs.ts";

/** All of the catalog that the job's names match, as it is now. `planned` are the names that the job has. */
export async function inspectSource(
  source: DocumentSource,
  settings: Settings,
  planned: string[],
  context: RunContext,
): Promise<SourceCollection[]> {
  const isWanted = collectionMatcher(settings);
  const matching = (await source.listCollections(context)).filter(({ name }) => isWanted(name));
  const uncopyable = ((await source.listUncopyable?.(context)) ?? []).map(sourceCollectionOf);
  const found = await mapLimited(context, matching, COLLECTIONS_AT_ONCE, async (entry, scope) => {
    const { name, kind, validator, options, view, whyUncopyable } = entry;
    const indexes = await source.listIndexes(entry, scope);
    const hasUncopied =
      kind !== "view" && !planned.includes(name) && (await hasDocuments(source, entry, settings, scope));
    const own = settings.forCollection(name);
    const isFiltered = kind === "collection" && (own.has("mongo.where") || own.has("mongo.pipeline"));
    const highestId = isFiltered ? await source.findHighestId?.(entry, scope) : undefined;
    return {
      name,
      kind,
      indexes,
      validator,
      options,
      hasUncopied,
      view,
      ...(highestId && { highestId }),
      ...(hasUncopied && whyUncopyable && { whyUncopyable }),
    };
  });
  return [...found, ...uncopyable];
}

/** Whether the job's filter lets any through. */
export function hasDocuments(
  source: DocumentSource,
  { name, kind }: Pick<CatalogEntry, "name" | "kind">,
  settings: Settings,
  context: RunContext,
): Promise<boolean> {
  const reader = source.reader({ name, kind, estimatedDocuments: 0, estimatedBytes: 0 }, settings);
  return retrying(context, async () => {
    for await (const { starts } of reader.readSample(1)) if (starts.length > 0) return true;
    return false;
  });
}
