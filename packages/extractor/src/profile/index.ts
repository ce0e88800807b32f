export { jsonSchemaOf } from "./json-schema.ts";
export { mainIdType } from "./main-id-type.ts";
export { Profiler } from "./profiler.ts";
