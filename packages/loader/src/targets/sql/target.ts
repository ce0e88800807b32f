import { sqlToSql } from "@mongo2yb/common/job";
import { productOf, quoteTable, unsafeReleaseWarning } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { CollectionStore } from "../../collection-store.ts";
import type {
  CaveatEvidence,
  FinishMode,
  LoadPreview,
  LoadRequest,
  LoadTarget,
  TableAssessment,
} from "../../load-target.ts";
import type { Recording } from "../../recording.ts";
import type { Epoch } from "../../state/load.ts";
import type { StateStore } from "../../state/state-store.ts";
import type { Owner, SqlCollection, SqlLoad } from "./bookkeeping/loads.ts";
import { countSavedRows, savedRowsTable } from "./bookkeeping/saved-rows.ts";
import type { StateSchema } from "./bookkeeping/state-schema.ts";
import { stateStoreIn } from "./bookkeeping/state-store.ts";
import { assessTables } from "./caveats/index.ts";
import { SqlCollectionStore } from "./collection-store.ts";
import { SqlRecording } from "./fallback/recording.ts";
import { holdBackIndexes } from "./finishing/build-indexes.ts";
import { finishLoad } from "./finishing/finish.ts";
import { noteMultikey } from "./finishing/multikey.ts";
import { moveSequences } from "./finishing/sequences.ts";
import { countOwnRows } from "./lifecycle/counting.ts";
import { deleteLoad } from "./lifecycle/deletion.ts";
import { isEmptying } from "./lifecycle/emptying.ts";
import { withPresentLayouts } from "./lifecycle/layouts.ts";
import type { SqlPreflight } from "./lifecycle/preflight.ts";
import { preflightUnlocked, prepareLoad } from "./lifecycle/prepare.ts";
import { refuseLostTables } from "./lifecycle/refusals.ts";
import { needsUpgradeToRead, upgradeBookkeeping } from "./lifecycle/upgrade.ts";
import { findOtherCopyInTable, findOthersByName, hasRows } from "./ownership/owners.ts";
import { previewNewTables, previewOf, tablesOf } from "./preview.ts";
import { fingerprintOfTables } from "./schema/fingerprint.ts";
import { readOids } from "./schema/oids.ts";
import { openTables } from "./writing/collection-tables.ts";

const BATCH_ROWS = { postgresql: 20_000, yugabytedb: 5000 };

/** A database of YugabyteDB YSQL or PostgreSQL. */
export class SqlTarget implements LoadTarget<SqlLoad, SqlCollection> {
  readonly product: string;
  readonly address: string;
  readonly warning: string | undefined;
  readonly batchSize: number;
  readonly state: StateStore<SqlLoad, SqlCollection>;
  readonly savedRows: LoadTarget["savedRows"];
  readonly tablesOf = tablesOf;

  constructor(
    private readonly schema: StateSchema,
    batchSize: number | undefined,
  ) {
    const { engine, display } = schema.pool;
    this.product = productOf(engine);
    this.address = display;
    this.warning = unsafeReleaseWarning(engine);
    this.batchSize = batchSize ?? BATCH_ROWS[engine.kind];
    this.state = stateStoreIn(schema);
    this.savedRows = { table: savedRowsTable(schema), count: (job) => countSavedRows(schema, job) };
  }

  async preflight(request: LoadRequest): Promise<SqlPreflight> {
    if (request.plan.sourceKind === "sql") throw sqlToSql();
    return preflightUnlocked(this.schema, request);
  }

  async preview(request: LoadRequest, collections: SqlCollection[] | undefined): Promise<LoadPreview<SqlCollection>> {
    const { engine } = this.schema.pool;
    return collections ? previewOf(collections, engine, this.schema) : previewNewTables(request, engine);
  }

  prepare(
    request: LoadRequest | ((context: RunContext) => Promise<LoadRequest>),
    context: RunContext,
  ): Promise<SqlPreflight> {
    return prepareLoad(this.schema, request, context);
  }

  beginFollowing(load: SqlLoad, context: RunContext): Promise<void> {
    return holdBackIndexes(this.schema, load, context);
  }

  async openCollection(load: SqlLoad, collection: SqlCollection, settings: Settings): Promise<CollectionStore> {
    return new SqlCollectionStore(await openTables(this.schema, load, collection, settings));
  }

  finish(load: SqlLoad, settings: Settings, mode: FinishMode, context: RunContext): Promise<void> {
    return finishLoad(this.schema, load, settings, mode, context);
  }

  moveSequences(collections: SqlCollection[], context: RunContext): Promise<void> {
    return moveSequences(this.schema, collections, context);
  }

  async finishRows(load: SqlLoad, collection: SqlCollection, context: RunContext, keys?: string[]): Promise<void> {
    await moveSequences(this.schema, [collection], context, keys);
    await noteMultikey(this.schema, load, collection, context, keys);
  }

  async fingerprintOf({ layout, laterCopies = 0 }: SqlCollection): Promise<string> {
    return `${laterCopies} ${await fingerprintOfTables(this.schema.sql, layout)}`;
  }

  async findOtherWriter(load: SqlLoad, collection: SqlCollection): Promise<string | undefined> {
    const other = await findOtherCopyInTable({ state: this.schema, load, collection });
    return other && `the job "${other.load.job}", which copies the same collection,`;
  }

  deleteLoad(load: SqlLoad, context: RunContext): Promise<void> {
    return deleteLoad(this.schema, load, context);
  }

  upgrade(context: RunContext): Promise<void> {
    return upgradeBookkeeping(this.schema, context);
  }

  needsUpgradeToRead(load: SqlLoad, collections: SqlCollection[]): Promise<boolean> {
    return needsUpgradeToRead(this.schema, load, collections);
  }

  isPrepared(load: SqlLoad, { oids }: SqlCollection): boolean {
    return oids !== undefined && !isEmptying(load);
  }

  refresh(collections: SqlCollection[], settings: Settings): Promise<SqlCollection[]> {
    return withPresentLayouts(this.schema, collections, settings);
  }

  async findDropped(collections: SqlCollection[]): Promise<SqlCollection[]> {
    const present = await readOids(
      this.schema.sql,
      collections.map(({ layout }) => layout.tables[0]),
    );
    return collections.filter(({ layout }) => !present.has(quoteTable(layout.tables[0])));
  }

  refuseLostTables(load: SqlLoad, collections: SqlCollection[]): Promise<void> {
    return refuseLostTables(this.schema, load, collections);
  }

  hasRows({ layout }: SqlCollection): Promise<boolean> {
    return hasRows(this.schema.sql, layout.tables[0]);
  }

  countDocuments(load: SqlLoad, collection: SqlCollection, context: RunContext): Promise<number> {
    return countOwnRows(this.schema, load, collection, context);
  }

  findOtherCopies(name: string, own: Epoch): Promise<Owner[]> {
    return findOthersByName(this.schema, [name], own);
  }

  recordingOf(load: SqlLoad, collections: SqlCollection[], settings: Settings): Recording {
    return new SqlRecording(this.schema, load, collections, settings);
  }

  assess(evidence: CaveatEvidence<SqlCollection>): Promise<TableAssessment> {
    return assessTables(this.schema, this.schema.pool.engine, evidence);
  }

  close(): void {
    this.schema.pool.close();
  }
}
