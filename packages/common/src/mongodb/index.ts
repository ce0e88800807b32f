export { MongoConnection, timestampOf } from "./connection.ts";
export { type ReadOptions, type Reply, readPages, readValues } from "./cursor.ts";
export { hello } from "./deployment.ts";
export { HistoryLost, stuckMajority, Unauthorized } from "./errors.ts";
export { idOfKey, idsOf, lookupGroups } from "./ids.ts";
export { restoreValue, storeValue, textOf, verbatim } from "./raw-value.ts";
