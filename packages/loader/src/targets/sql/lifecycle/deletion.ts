import type { RunContext } from "@mongo2yb/common/runtime";
import { deleteCheckpoints } from "../bookkeeping/checkpoints.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { deleteEpochsBefore, readCollections, type SqlLoad } from "../bookkeeping/loads.ts";
import { forgetOwners } from "../bookkeeping/row-owners.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { findTableOwners, tableInCommon } from "../ownership/owners.ts";
import { upgradeBookkeeping } from "./upgrade.ts";

/** Forgets a load; its tables stay. The checkpoints go first, which fences out any loader, and the load's row last. */
export async function deleteLoad(state: StateSchema, load: SqlLoad, context: RunContext): Promise<void> {
  // First, since in format 1 this load's shadows may be all that keeps another from taking its rows for its own.
  await upgradeBookkeeping(state, context);
  await withDdlLease(state, context, async () => {
    await deleteCheckpoints(state, state.sql, load);
    await deleteEpochsBefore(state, { id: load.id, epoch: load.epoch + 1 });
    // While other loads share a table, its rows keep their owner, so that none of those overwrites them.
    const shared = (await readCollections(state, load)).filter(({ hasPreexistingRows }) => hasPreexistingRows);
    const roots = shared.map(({ layout }) => layout.tables[0]);
    const others = await findTableOwners(state, roots, load);
    await forgetOwners(
      state,
      roots.filter((root) => !others.some((owner) => tableInCommon(owner, [root]))),
    );
    for (const table of ["inspections", "preparations", "collections"] as const) {
      await state.sql.query(`DELETE FROM ${state.table(table)} WHERE load_id = $1`, [load.id]);
    }
    await state.sql.query(`DELETE FROM ${state.table("loads")} WHERE id = $1`, [load.id]);
  });
}
