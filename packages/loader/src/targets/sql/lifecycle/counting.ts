import type { RunContext } from "@mongo2yb/common/runtime";
import type { Epoch } from "../../../state/load.ts";
import { readCheckpoint } from "../bookkeeping/checkpoints.ts";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import { isOwnRow } from "../bookkeeping/row-owners.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { countRows } from "../scanning/table-scan.ts";

/** How many rows of the collection's root table are the load's. */
export async function countOwnRows(
  state: StateSchema,
  load: Epoch,
  collection: SqlCollection,
  context: RunContext,
): Promise<number> {
  const { plan, layout, hasPreexistingRows } = collection;
  const condition = isOwnRow(state, load, collection);
  const rows = await countRows(state.pool, layout.tables[0], plan.estimatedDocuments, context, condition);
  // Another load may have joined the table, and written to it, since the collection was read.
  const { sharing } = await readCheckpoint(state, load, { topic: plan.topic, partition: 0 });
  if (hasPreexistingRows || sharing !== "shared") return rows;
  return countOwnRows(state, load, { ...collection, hasPreexistingRows: true }, context);
}
