// A partitioned table shows its partitions' rows as its own, and so does a table that others inherit from.

import { displayName, quoteTable, type TableName } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Epoch } from "../../../state/load.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { findTableOwners, tableInCommon } from "./owners.ts";

const RELATIVES_QUERY = `
  WITH RECURSIVE relatives AS (
    SELECT name AS of, to_regclass(name)::oid AS oid, upward, 0 AS steps
    FROM unnest($1::text[]) AS name, unnest(ARRAY[true, false]) AS upward
    UNION
    SELECT r.of, CASE WHEN upward THEN i.inhparent ELSE i.inhrelid END, upward, steps + 1
    FROM relatives r JOIN pg_inherits i ON r.oid = CASE WHEN upward THEN i.inhrelid ELSE i.inhparent END)
  SELECT r.of, n.nspname AS schema, c.relname AS name
  FROM relatives r JOIN pg_class c ON c.oid = r.oid JOIN pg_namespace n ON n.oid = c.relnamespace WHERE steps > 0`;

/** Refuses a new table that lies above or below one that is filled already: each would take the other's rows for strays. */
export async function refuseOverlap(
  state: StateSchema,
  job: string,
  { added, all }: { added: TableLayout[]; all: TableLayout[] },
  own: Epoch | undefined,
): Promise<void> {
  const existing = added.filter(({ createdByUs }) => !createdByUs);
  if (existing.length === 0) return;
  const { rows } = await state.sql.query<TableName & { of: string }>(RELATIVES_QUERY, [existing.map(quoteTable)]);
  const owners = (await findTableOwners(state, rows, own)).filter(({ isFormer }) => !isFormer);
  for (const relative of rows) {
    const isOwn = all.some((table) => quoteTable(table) === quoteTable(relative));
    const filler = isOwn ? job : owners.find((owner) => tableInCommon(owner, [relative]))?.load.job;
    if (filler === undefined) continue;
    const table = existing.find((candidate) => quoteTable(candidate) === relative.of) as TableLayout;
    throw new Refusal(
      `The table ${displayName(table)} has rows in common with ${displayName(relative)}, which belongs to the job ` +
        `"${filler}": one is a partition or child of the other. Both were left as they are.`,
      "Give each collection a partition of its own, or let several jobs share one table with yugabyte.copyReplace=true.",
    );
  }
}
