import type { CollectionPlan, Plan } from "@mongo2yb/common/job";
import { Refusal, type RunContext, someOf } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { closest } from "fastest-levenshtein";
import { nameMatcher, wantedNames } from "../collection-names.ts";
import { changeFeedOf, type Extraction } from "../extraction.ts";
import type { CatalogEntry } from "../source.ts";

function nearest(name: string, names: string[]): string {
  return names.find((candidate) => candidate.toLowerCase() === name.toLowerCase()) ?? closest(name, names);
}

/** The collections that the job reads. A view only repeats other data, so it is read just when it is named in full. */
export function selectCollections(
  catalog: CatalogEntry[],
  settings: Settings,
): { selected: CatalogEntry[]; skipped: Plan["skipped"] } {
  const names = wantedNames(settings);
  const isWanted = nameMatcher(names);
  const matching = catalog.filter(({ name }) => isWanted(name));
  const isSkipped = ({ name, kind }: CatalogEntry): boolean => kind === "view" && !names.includes(name);
  const reason = "it is a view; name it with --collection to copy it";
  return {
    selected: matching.filter((entry) => !isSkipped(entry)),
    skipped: matching.filter(isSkipped).map(({ name }) => ({ name, reason })),
  };
}

/** A name that matches nothing is far more likely a slip than a wish to copy nothing. */
export function refuseUnknownNames(
  { source, settings, follow }: Pick<Extraction, "source" | "settings" | "follow">,
  catalog: { name: string }[],
): void {
  const { database } = source.identity;
  const present = catalog.map(({ name }) => name);
  const mayComeLater = (name: string): boolean => follow && name.includes("*");
  const unknown = wantedNames(settings).find((name) => !mayComeLater(name) && !present.some(nameMatcher([name])));
  if (unknown === undefined) {
    refuseUnusedOverrides(present, database, settings, wantedNames(settings).filter(mayComeLater));
    return;
  }
  if (present.length === 0) {
    throw new Refusal(
      `The ${source.kind === "server" ? `${source.product} ` : ""}database "${database}" does not exist or has no collections${unknown === "*" ? "" : `, so no "${unknown}"`}.`,
      "Check the name at the end of --from, or mongo.database. Names are case-sensitive.",
    );
  }
  throw new Refusal(
    `The database "${database}" has no collection "${unknown}". Did you mean "${nearest(unknown, present)}"?`,
    `Set --collection to one of: ${someOf(present)}`,
  );
}

/** Otherwise a slip in the name would copy that collection without its filter, mapping or transform. */
function refuseUnusedOverrides(present: string[], database: string, settings: Settings, awaited: string[]): void {
  const mayCome = nameMatcher(awaited);
  const unused = settings.overriddenCollections().find((name) => !present.includes(name) && !mayCome(name));
  if (unused === undefined) return;
  const guess = present.length > 0 ? ` Did you mean "${nearest(unused, present)}"?` : "";
  throw new Refusal(
    `There are settings for collection.${unused}.*, but the database "${database}" has no such collection.${guess}`,
    "Correct the name, or remove those settings. Names are case-sensitive.",
  );
}

export function isIncremental(collections: readonly { name: string }[], settings: Settings): boolean {
  return collections.some(({ name }) => settings.forCollection(name).get("mongo.incremental.field") !== undefined);
}

export async function refuseUnfollowable(
  extraction: Pick<Extraction, "source" | "settings">,
  collections: CollectionPlan[],
  clocked: boolean,
  context: RunContext,
): Promise<void> {
  await changeFeedOf(extraction).check(collections, clocked, context);
  if (!isIncremental(collections, extraction.settings)) return;
  throw new Refusal(
    "--follow and mongo.incremental.field are two ways to keep up with changes.",
    "Use one of them: --follow also sees deletes.",
  );
}

export function warnOfBlindSpots(
  extraction: Pick<Extraction, "source" | "settings">,
  catalog: CatalogEntry[],
  context: RunContext,
): void {
  const { selected } = selectCollections(catalog, extraction.settings);
  for (const warning of changeFeedOf(extraction).blindSpots(selected)) context.log("warn", warning);
}
