import { parseValue } from "@mongo2yb/common/ejson";
import type { CollectionPlan, IndexProfile } from "@mongo2yb/common/job";
import { mainIdType } from "./main-id-type.ts";
import { Profiler } from "./profiler.ts";

export { jsonSchemaOf } from "./json-schema.ts";
export { mainIdType, Profiler };

/** The profile of a collection that has this one document, given as Extended JSON. */
export function profileDocument(json: string, indexes: IndexProfile[]): Pick<CollectionPlan, "idType" | "profile"> {
  const profiler = new Profiler();
  profiler.add(parseValue(json).bytes, 0);
  const profile = profiler.finish("sample", indexes);
  return { idType: mainIdType(profile), profile };
}
