export { collectionMatcher } from "./collection-names.ts";
export { EMPTY_READER } from "./empty-reader.ts";
export type { Extraction } from "./extraction.ts";
export { findHazards } from "./planning/hazards.ts";
export {
  checkSameJob,
  refuseOtherSource,
  replacedCollections,
  withJobSource,
  withPlannedSource,
} from "./planning/identity.ts";
export { hasDocuments, inspectSource } from "./planning/inspection.ts";
export { addCollections, findReferencesNow, planCollections, planJob } from "./planning/planner.ts";
export { beginExtraction, type ExtractionPreflight, preflightExtraction } from "./planning/preflight.ts";
export { checkRegistry } from "./planning/schema-registry.ts";
export { readProfiled } from "./planning/survey.ts";
export { endRun, runExtractWorker } from "./publishing/worker.ts";
export type {
  CatalogEntry,
  ChangeFeed,
  CollectionReader,
  DocumentSource,
  ReplicationSlot,
} from "./source.ts";
