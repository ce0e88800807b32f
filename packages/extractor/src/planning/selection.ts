import type { CollectionPlan, Plan } from "@mongo2yb/common/job";
import { Refusal, type RunContext, someOf } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { closest } from "fastest-levenshtein";
import type { Origin } from "../extraction.ts";
import { type CatalogEntry, patternOf, wantedNames } from "../source/catalog.ts";
import { Query } from "../source/query.ts";

function nearest(name: string, names: string[]): string {
  return names.find((candidate) => candidate.toLowerCase() === name.toLowerCase()) ?? closest(name, names);
}

/** The collections that the job reads. A view only repeats other data, so it is read just when it is named in full. */
export function selectCollections(
  catalog: CatalogEntry[],
  settings: Settings,
): { selected: CatalogEntry[]; skipped: Plan["skipped"] } {
  const names = wantedNames(settings);
  const pattern = new RegExp(patternOf(names));
  const matching = catalog.filter(({ name }) => pattern.test(name));
  const isSkipped = ({ name, kind }: CatalogEntry): boolean => kind === "view" && !names.includes(name);
  const reason = "it is a view; name it with --collection to copy it";
  return {
    selected: matching.filter((entry) => !isSkipped(entry)),
    skipped: matching.filter(isSkipped).map(({ name }) => ({ name, reason })),
  };
}

/** A name that matches nothing is far more likely a slip than a wish to copy nothing. */
export function refuseUnknownNames(
  catalog: CatalogEntry[],
  database: string,
  settings: Settings,
  follow: boolean,
): void {
  const present = catalog.map(({ name }) => name);
  const mayComeLater = (name: string): boolean => follow && name.includes("*");
  const unknown = wantedNames(settings).find((name) => {
    const pattern = new RegExp(patternOf([name]));
    return !mayComeLater(name) && !present.some((candidate) => pattern.test(candidate));
  });
  if (unknown === undefined) {
    refuseUnusedOverrides(present, database, settings, wantedNames(settings).filter(mayComeLater));
    return;
  }
  if (present.length === 0) {
    throw new Refusal(
      `The MongoDB database "${database}" does not exist or has no collections${unknown === "*" ? "" : `, so no "${unknown}"`}.`,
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
  const mayCome = new RegExp(patternOf(awaited));
  const unused = settings.overriddenCollections().find((name) => !present.includes(name) && !mayCome.test(name));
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

const UNFOLLOWABLE_SERVICES = {
  "Amazon DocumentDB": "it has no cluster time, by which a change is ordered against the copy",
  "Azure Cosmos DB": "its change stream leaves out deletes",
};

/** Before 5.0 the stream does not tell when a capped collection evicts a document. */
export function warnOfEvictions({ source, settings }: Origin, catalog: CatalogEntry[], context: RunContext): void {
  const capped = selectCollections(catalog, settings).selected.filter(({ isCapped }) => isCapped);
  for (const { name } of source.deployment.isBefore5 ? capped : []) {
    const effect = "so their rows stay until a --catch-up";
    context.log(
      "warn",
      `${source.database}.${name} is capped, and before 5.0 MongoDB does not tell of evicted documents, ${effect}`,
    );
  }
}

export function refuseUnfollowable(
  { source, settings }: Origin,
  collections: CollectionPlan[],
  clocked: boolean,
): void {
  const { service } = source.deployment;
  if (service !== "MongoDB") {
    throw new Refusal(
      `--follow does not work with ${service}: ${UNFOLLOWABLE_SERVICES[service]}.`,
      "Copy without it, keep up with mongo.incremental.field, and end with --catch-up once writes have stopped.",
    );
  }
  if (source.readConcern !== "majority") {
    throw new Refusal(
      "--follow cannot be used with mongo.readConcern=local: a change stream has only what a majority has.",
      "Leave one of them out.",
    );
  }
  if (!clocked) {
    throw new Refusal(
      "--follow needs a change stream, and this MongoDB server is not part of a replica set.",
      "Start it as a replica set (one member is enough), or set mongo.incremental.field and run the job repeatedly.",
    );
  }
  if (isIncremental(collections, settings)) {
    throw new Refusal(
      "--follow and mongo.incremental.field are two ways to keep up with changes.",
      "Use one of them: --follow also sees deletes.",
    );
  }
  for (const collection of collections) {
    const reason = new Query(collection, settings).whyNotFollowable;
    if (!reason) continue;
    throw new Refusal(
      `${collection.namespace} cannot be followed: ${reason}.`,
      "Copy it in a job of its own without --follow and refresh that with --catch-up or mongo.incremental.field, " +
        "or follow the collections behind it and define a view in SQL.",
    );
  }
}
