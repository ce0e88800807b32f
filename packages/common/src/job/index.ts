export * from "./empty-filter.ts";
export * from "./following.ts";
export * from "./job-log.ts";
export * from "./known-source.ts";
export * from "./plan.ts";
export * from "./profile.ts";
export * from "./progress.ts";
export * from "./stored-format.ts";
export { renamingField, type StoredJson, storedJson } from "./stored-json.ts";
