export { constantColumns } from "./constant-columns.ts";
export { asDatabaseName, isMongoUrl } from "./database-urls.ts";
export { jobName } from "./job-name.ts";
export { loadSettings } from "./load-settings.ts";
export { parseFilter, parseHint, parsePipeline } from "./query/queries.ts";
export { describeDifferences, Settings } from "./settings.ts";
export { describeSource, isSqlSource, sourceAddress, sourcePath } from "./source-address.ts";
export { hasTarget, isMongoTarget, mongoTargetAddress, type SqlAddress, sqlAddress } from "./target-address.ts";
export { readTextFile, utf16Of } from "./text-file.ts";
export type { IncrementalStep } from "./value-types.ts";

export { writeConnections } from "./write-connections.ts";
