export { topicSampler } from "./consuming/topic-sample.ts";
export { runLoadWorker } from "./consuming/worker.ts";
export { type Item, itemOf, itemsOfDocuments } from "./item.ts";
export { assessPreview } from "./lifecycle/caveats.ts";
export { preflightLoad } from "./lifecycle/preflight.ts";
export type { CollectionLoadProgress, LoadProgress } from "./lifecycle/progress.ts";
export { requestLoad } from "./lifecycle/request.ts";
export type { Assessment, Diagnosis, LoadPreflight, LoadRequest, LoadTarget } from "./load-target.ts";
export { OpenLoad } from "./open-load.ts";
export type { ChangedIds, DocumentRows, Rebuilt, RecordedBatch, Recording, SourceWriter } from "./recording.ts";
export type { Inspection } from "./state/inspection.ts";
export { jobStoreIn } from "./state/job-store.ts";
export { type Lease, withLease } from "./state/lease.ts";
export { type FallbackState, type LoadedCollection, refuseEnded, sinceCutover } from "./state/load.ts";
export {
  type Baseline,
  type ComparisonProgress,
  type Findings,
  type FinishedComparison,
  mergeKeys,
  type Preparation,
} from "./state/preparation.ts";
export { type CountedNote, countsByPath, mergeNotes } from "./state/tally.ts";
export { LoadSupervisor } from "./supervisor.ts";
export { TransformedProfiles } from "./transform/transformed-profiles.ts";
export type { Destination } from "./writing/destination.ts";
export { writeOutOfBand } from "./writing/out-of-band.ts";
