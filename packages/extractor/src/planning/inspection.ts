import type { SourceCollection } from "@mongo2yb/common/job";
import { mapLimited, type RunContext, retrying } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { type CatalogEntry, listCollections, patternOf, wantedNames } from "../source/catalog.ts";
import { readSample } from "../source/lookup.ts";
import { Query } from "../source/query.ts";
import type { Source } from "../source/source.ts";
import { COLLECTIONS_AT_ONCE } from "./runs.ts";
import { indexesOf } from "./survey.ts";

/** All of the catalog that the job's names match, as it is now. `planned` are the names that the job has. */
export async function inspectSource(
  source: Source,
  settings: Settings,
  planned: string[],
  context: RunContext,
): Promise<SourceCollection[]> {
  const pattern = new RegExp(patternOf(wantedNames(settings)));
  const matching = (await listCollections(source, context)).filter(({ name }) => pattern.test(name));
  return mapLimited(context, matching, COLLECTIONS_AT_ONCE, async (entry, scope) => {
    const { name, kind, validator } = entry;
    const indexes = kind === "collection" ? await indexesOf(source, name, scope) : [];
    const hasUncopied =
      kind !== "view" && !planned.includes(name) && (await hasDocuments(source, entry, settings, scope));
    return { name, kind, indexes, validator, hasUncopied };
  });
}

/** Whether the job's filter lets any through. */
export function hasDocuments(
  source: Source,
  { name, kind }: Pick<CatalogEntry, "name" | "kind">,
  settings: Settings,
  context: RunContext,
): Promise<boolean> {
  const query = new Query({ name, kind, estimatedDocuments: 0, estimatedBytes: 0 }, settings);
  return retrying(context, async () => {
    for await (const { starts } of readSample(source, query, 1)) if (starts.length > 0) return true;
    return false;
  });
}
