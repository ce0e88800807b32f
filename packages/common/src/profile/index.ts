import { parseValue } from "../ejson/parse-value.ts";
import type { CollectionPlan } from "../job/plan.ts";
import type { IndexProfile } from "../job/profile.ts";
import { mainIdType } from "./main-id-type.ts";
import { Profiler } from "./profiler.ts";

export { commonestSubtype, LEGACY_UUID_SUBTYPE, tableIdType } from "./main-id-type.ts";
export { hasDataName, isCommon, isMap, occurrences, schemaFields } from "./maps.ts";
export { mainIdType, Profiler };

/** The profile of a collection that has this one document, given as Extended JSON. */
export function profileDocument(json: string, indexes: IndexProfile[]): Pick<CollectionPlan, "idType" | "profile"> {
  const profiler = new Profiler();
  profiler.add(parseValue(json).bytes, 0);
  const profile = profiler.finish("sample", indexes);
  return { idType: mainIdType(profile), profile };
}
