export { Books } from "./books/books.ts";
export { correctWritten, readCheckpoints, type Tally } from "./books/checkpoints.ts";
export {
  countLetters,
  type DeadLetter,
  findLetters,
  groupLetters,
  readLetters,
} from "./books/dead-letters.ts";
export { holderOf, withLease } from "./books/lease.ts";
export {
  deleteLoad,
  findLoad,
  type Load,
  type LoadedCollection,
  listLoads,
  readCollections,
  refuseOtherMapping,
  settingsOf,
  superseded,
} from "./books/loads.ts";
export { TargetLogStore } from "./books/log-store.ts";
export { type Loading, runLoadWorker } from "./consuming/worker.ts";
export { planLayouts } from "./layout/index.ts";
export type { LoadDesign, LoadRequest } from "./lifecycle/design.ts";
export { finishLoad } from "./lifecycle/finish.ts";
export { withPresentLayouts } from "./lifecycle/layouts.ts";
export { isLoadedUpTo, refuseBrokenTopics } from "./lifecycle/offsets.ts";
export { readOids } from "./lifecycle/oids.ts";
export { checkLoad, prepareLoad } from "./lifecycle/prepare.ts";
export { refuseDroppedTables } from "./lifecycle/refusals.ts";
export type { CollectionLayout, ColumnLayout, TableLayout } from "./mapping/contract.ts";
export type { RowBuffer } from "./rows/row-buffer.ts";
export { createTableStatements, finishingSteps } from "./schema/index.ts";
export { unsafeReleaseWarning } from "./target/engine.ts";
export { RowRefused } from "./target/faults.ts";
export { displayName, type Engine, quoteName, quoteTable, type Sql } from "./target/sql.ts";
export { countRows, keyColumnsOf, scanKeys } from "./target/table-scan.ts";
export { Target } from "./target/target.ts";
export { amend, retryLetters } from "./writing/amend.ts";
export { type Destination, Destinations } from "./writing/destination.ts";
export { documentKeyOf, type Item, itemOf, keyTextOf, screened, transformed } from "./writing/item.ts";
export { type MappedRows, mapRows, releaseRows } from "./writing/mapped-rows.ts";
export { unnested } from "./writing/table-writes.ts";
