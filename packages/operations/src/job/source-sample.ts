import type { RunContext } from "@mongo2yb/common/runtime";
import { type Extraction, readProfiled } from "@mongo2yb/extractor";
import { itemsOfDocuments, TransformedProfiles } from "@mongo2yb/loader";

/** Tries transforms on the very documents that the source's profiles were made of. */
export function profilesFromSource(
  { source, settings }: Pick<Extraction, "source" | "settings">,
  context: RunContext,
): TransformedProfiles {
  return new TransformedProfiles(async function* (collection, scope) {
    const reader = source.reader(collection, settings);
    const own = settings.forCollection(collection.name);
    for await (const page of readProfiled(reader, collection, collection.profile.indexes, own, scope))
      yield itemsOfDocuments(page, "");
  }, context);
}
