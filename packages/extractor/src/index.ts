export type { Extraction } from "./extraction.ts";
export { firstChangeAfter, firstUnpublished } from "./following/probe.ts";
export { refuseOtherSource, replacedCollections } from "./planning/identity.ts";
export { hasDocuments, inspectSource } from "./planning/inspection.ts";
export {
  addCollections,
  beginNextRun,
  checkSameJob,
  type Draft,
  draftCollections,
  draftPlan,
  isNextRunDue,
  publishPlan,
} from "./planning/planner.ts";
export { checkRegistry } from "./planning/schema-registry.ts";
export { isIncremental } from "./planning/selection.ts";
export { mainIdType, Profiler } from "./profile/index.ts";
export { type CatalogEntry, listCollections, patternOf, wantedNames } from "./source/catalog.ts";
export type { Page } from "./source/cursor.ts";
export { lookUp, lookupGroups, readAll, readSample } from "./source/lookup.ts";
export { oplogWindowSeconds } from "./source/oplog.ts";
export { Query } from "./source/query.ts";
export { Source } from "./source/source.ts";
export { endRun, runExtractWorker } from "./worker.ts";
