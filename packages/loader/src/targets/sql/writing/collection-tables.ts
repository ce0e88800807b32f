import type { Settings } from "@mongo2yb/common/settings";
import { tallyOf } from "../../../state/checkpoint.ts";
import { readCheckpoints } from "../bookkeeping/checkpoints.ts";
import type { SqlCollection, SqlLoad } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { Mapper } from "../mapping/contract.ts";
import { createMapper } from "../mapping/index.ts";
import { withRowSecurity } from "../schema/row-security.ts";
import { SourceFilledColumns } from "./source-filled-columns.ts";

const ROWS_PER_INSERT = 1000;

/** One collection's tables, with all that it takes to write a load's rows to them. */
export interface CollectionTables extends SqlCollection {
  state: StateSchema;
  load: SqlLoad;
  mapper: Mapper;
  sourceFilled: SourceFilledColumns;
  insertOnly: boolean;
  rowsPerInsert: number;
}

/** `settings` are the collection's own. */
export async function openTables(
  state: StateSchema,
  load: SqlLoad,
  collection: SqlCollection,
  settings: Settings,
): Promise<CollectionTables> {
  const { plan, layout } = collection;
  const sourceFilled = new SourceFilledColumns(layout.tables[0]);
  if (sourceFilled.untouched.size > 0)
    sourceFilled.learn(tallyOf(await readCheckpoints(state, load), plan.topic).notes);
  return {
    ...collection,
    state,
    load,
    mapper: createMapper(layout),
    sourceFilled,
    // The database refuses COPY where a policy applies.
    insertOnly:
      settings.get("yugabyte.insertMode") === "INSERT" || (await withRowSecurity(state.sql, layout.tables)).length > 0,
    rowsPerInsert: settings.get("yugabyte.insertBatchSize") ?? ROWS_PER_INSERT,
  };
}
