import type { Settings } from "../settings/index.ts";
import type { CollectionPlan } from "./plan.ts";

/** A slip in a filter copies nothing, and looks just like success. */
export function emptyFilterWarning(
  { name, profile, estimatedDocuments }: CollectionPlan,
  settings: Settings,
): string | undefined {
  const filters = (["mongo.where", "mongo.pipeline"] as const).filter((key) => settings.forCollection(name).has(key));
  if (filters.length === 0 || profile.documents > 0 || estimatedDocuments === 0) return undefined;
  return (
    `the filter (${filters.join(", ")}) matched none of ${estimatedDocuments.toLocaleString("en")} documents when the ` +
    "job was planned; check its field names, and the type, case and accents of its values"
  );
}
