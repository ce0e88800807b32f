export { Books } from "./books/books.ts";
export {
  type Checkpoint,
  notedPaths,
  readCheckpoints,
  type Tally,
  tallyOf,
} from "./books/checkpoints.ts";
export { countLetters, type DeadLetter, findLetters, groupLetters, readLetters } from "./books/dead-letters.ts";
export { type Inspection, inspectionOfPlan, readInspection, recordInspection } from "./books/inspections.ts";
export { holderOf, withLease } from "./books/lease.ts";
export {
  findLoad,
  type Load,
  type LoadedCollection,
  listLoads,
  readCollections,
  readLoad,
  refuseOtherMapping,
  settingsOf,
} from "./books/loads.ts";
export { TargetLogStore } from "./books/log-store.ts";
export { isOwnRow } from "./books/row-owners.ts";
export { countSavedRows, savedRowsTable } from "./books/saved-rows.ts";
export { type Assessment, assess, assessLoad, type Caveat, isUnsafe } from "./caveats/index.ts";
export { type Loading, runLoadWorker } from "./consuming/worker.ts";
export { type Diagnosis, diagnose } from "./doctor/index.ts";
export { planLayouts } from "./layout/index.ts";
export { correctWritten, countOwnRows } from "./lifecycle/counting.ts";
export { allowRun, recordCutover } from "./lifecycle/cutover.ts";
export { deleteLoad } from "./lifecycle/deletion.ts";
export type { LoadDesign, LoadRequest } from "./lifecycle/design.ts";
export { isEmptying } from "./lifecycle/emptying.ts";
export { finishLoad, moveSequences } from "./lifecycle/finish.ts";
export { holdBackIndexes } from "./lifecycle/indexes.ts";
export { withPresentLayouts } from "./lifecycle/layouts.ts";
export { isLoadedUpTo, refuseBrokenTopics } from "./lifecycle/offsets.ts";
export { checkLoad, evictedInUse, prepareLoad } from "./lifecycle/prepare.ts";
export { refuseDroppedTables } from "./lifecycle/refusals.ts";
export { upgradeBooks } from "./lifecycle/upgrade.ts";
export type { CollectionLayout, ColumnLayout, TableLayout } from "./mapping/contract.ts";
export { createMapper } from "./mapping/index.ts";
export { findTableOwners, hasRows } from "./ownership/owners.ts";
export type { RowBuffer } from "./rows/row-buffer.ts";
export { createTableStatements, finishingSteps } from "./schema/index.ts";
export { readOids } from "./schema/oids.ts";
export { unsafeReleaseWarning } from "./target/engine.ts";
export { RowRefused } from "./target/faults.ts";
export { keyColumnsOf, losesScale, unnested, withoutScale } from "./target/row-keys.ts";
export { displayName, type Engine, quoteName, quoteTable, type Sql } from "./target/sql.ts";
export { countRows, scanKeys } from "./target/table-scan.ts";
export { Target } from "./target/target.ts";
export { amend, retryLetters, retryOrphans } from "./writing/amend.ts";
export { type Destination, Destinations } from "./writing/destination.ts";
export { documentKeyOf, type Item, itemOf, keyTextOf, screened, transformed } from "./writing/item.ts";
export { type MappedRows, mapRows, releaseRows } from "./writing/mapped-rows.ts";
export { removeStrays } from "./writing/removal.ts";
