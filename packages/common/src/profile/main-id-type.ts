import type { IdType } from "../ejson/id-text.ts";
import type { CollectionPlan } from "../job/plan.ts";
import type { CollectionProfile, PathProfile, ValueType } from "../job/profile.ts";

type PlannedIdType = CollectionPlan["idType"];

export const LEGACY_UUID_SUBTYPE = 3;

/** The commonest type of `_id`, or ObjectId if none was seen. */
export function mainIdType(profile: CollectionProfile): PlannedIdType {
  const id = profile.root.fields?.find((field) => field.name === "_id");
  if (!id) return "objectId";
  const counts: Record<PlannedIdType, number> = { objectId: 0, integer: 0, uuid: 0, string: 0, other: 0 };
  for (const [type, count] of Object.entries(id.types)) counts[idTypeOf(type as ValueType, id)] += count;
  return (Object.keys(counts) as PlannedIdType[]).reduce((main, type) => (counts[type] > counts[main] ? type : main));
}

function idTypeOf(type: ValueType, { digits }: PathProfile): PlannedIdType {
  switch (type) {
    case "objectId":
    case "uuid":
      return type;
    case "string":
    case "symbol":
      return "string";
    case "int":
    case "long":
      return "integer";
    case "double":
    case "decimal":
      // The old shell stored every number as a double, and a whole one is keyed as the integer that it equals.
      return digits?.scale === 0 && digits.whole <= 19 ? "integer" : "other";
    default:
      return "other";
  }
}

/** 0 for the generic one. */
export function commonestSubtype(profile: PathProfile | undefined): number {
  const others = Object.entries(profile?.binarySubtypes ?? {});
  const generic = others.reduce((rest, [, count]) => rest - count, profile?.types.binData ?? 0);
  const [subtype] = others.reduce((most, other) => (other[1] > most[1] ? other : most), ["0", generic]);
  return Number(subtype);
}

/** The main id type that new tables go by. The plan has a legacy UUID as `other`, which every release can read. */
export function tableIdType({ idType, profile }: Pick<CollectionPlan, "idType" | "profile">): IdType {
  const id = profile.root.fields?.find((field) => field.name === "_id");
  const legacy = id?.binarySubtypes?.[LEGACY_UUID_SUBTYPE] ?? 0;
  return idType === "other" && 2 * legacy > profile.documents ? "legacyUuid" : idType;
}
