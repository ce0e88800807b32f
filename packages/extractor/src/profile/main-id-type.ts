import type { IdType } from "@mongo2yb/common/ejson";
import type { CollectionProfile, PathProfile, ValueType } from "@mongo2yb/common/job";

/** The commonest type of `_id`, or ObjectId if none was seen. */
export function mainIdType(profile: CollectionProfile): IdType {
  const id = profile.root.fields?.find((field) => field.name === "_id");
  if (!id) return "objectId";
  const counts: Record<IdType, number> = { objectId: 0, integer: 0, uuid: 0, string: 0, other: 0 };
  for (const [type, count] of Object.entries(id.types)) counts[idTypeOf(type as ValueType, id)] += count;
  return (Object.keys(counts) as IdType[]).reduce((main, type) => (counts[type] > counts[main] ? type : main));
}

function idTypeOf(type: ValueType, { digits }: PathProfile): IdType {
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
