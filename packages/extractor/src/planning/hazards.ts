import { skippedHazard } from "@mongo2yb/common/api";
import type { CollectionPlan, PathProfile, PlannedJob } from "@mongo2yb/common/job";
import { schemaFields } from "@mongo2yb/common/profile";
import type { Settings } from "@mongo2yb/common/settings";
import type { DocumentSource } from "../source.ts";

const LARGE_DOCUMENT_BYTES = 1_000_000;
const PATHS_SHOWN = 6;
const NUMBERS = new Set(["int", "long", "double", "decimal"]);

/** Null stands for a missing value, and numbers widen, so neither makes a mix. */
function kindsOf({ types }: PathProfile): string[] {
  return [
    ...new Set(
      Object.keys(types)
        .filter((type) => type !== "null")
        .map((type) => (NUMBERS.has(type) ? "number" : type)),
    ),
  ].sort();
}

function driftingPaths(profile: PathProfile, path: string): string[] {
  const kinds = kindsOf(profile);
  return [
    ...(kinds.length > 1 && path !== "_id" ? [`${path} (${kinds.join(", ")})`] : []),
    ...schemaFields(profile, path === "").flatMap((field) =>
      driftingPaths(field, path ? `${path}.${field.name}` : field.name),
    ),
    ...(profile.items ? driftingPaths(profile.items, `${path}[]`) : []),
  ];
}

/** What may surprise the user in the documents or in the source, in words. */
export async function findHazards(source: DocumentSource, job: PlannedJob, settings: Settings): Promise<string[]> {
  const { plan } = job;
  return [
    ...plan.collections.flatMap((collection) => hazardsOf(collection, source.reader(collection, settings).whyWhole)),
    ...plan.skipped.map(({ name, reason }) => skippedHazard(`${plan.source.database}.${name}`, reason)),
    ...(await source.hazards(job)),
  ];
}

function hazardsOf({ namespace, kind, idType, profile }: CollectionPlan, whyWhole: string | undefined): string[] {
  const hazards: string[] = [];
  const id = profile.root.fields?.find(({ name }) => name === "_id");
  if (id && kindsOf(id).length > 1) {
    hazards.push(
      `mixed ids (${kindsOf(id).join(", ")}). The main type is ${idType}; an id that could be mistaken for one is written as {"_id":...}`,
    );
  }
  const drifting = driftingPaths(profile.root, "");
  if (drifting.length > 0) {
    const more = drifting.length > PATHS_SHOWN ? `, and ${drifting.length - PATHS_SHOWN} more` : "";
    hazards.push(`drifting fields, with several types: ${drifting.slice(0, PATHS_SHOWN).join(", ")}${more}`);
  }
  if (whyWhole) hazards.push(`read in one range, which starts again after a fault, because ${whyWhole}`);
  if (kind === "timeseries") hazards.push("its ids need not be unique; the count check tells if two share a row");
  if (profile.largestDocumentBytes > LARGE_DOCUMENT_BYTES) {
    const megabytes = (profile.largestDocumentBytes / 1e6).toFixed(1);
    hazards.push(
      `large documents, up to ${megabytes} MB. Kafka carries them in parts, and YugabyteDB advises values under 2 MB`,
    );
  }
  return hazards.map((hazard) => `${namespace}: ${hazard}`);
}
