import type { RunContext } from "@mongo2yb/common/runtime";
import type { Books } from "../books/books.ts";
import { deleteCheckpoints } from "../books/checkpoints.ts";
import { DDL_LEASE, withLease } from "../books/lease.ts";
import { deleteEpochsBefore, type Load, readCollections } from "../books/loads.ts";
import { forgetOwners } from "../books/row-owners.ts";
import { findTableOwners, tableInCommon } from "../ownership/owners.ts";
import { upgradeBooks } from "./upgrade.ts";

/** Forgets a load; its tables stay. The checkpoints go first, which fences out any loader, and the load's row last. */
export async function deleteLoad(books: Books, load: Load, context: RunContext): Promise<void> {
  // First, since in format 1 this load's shadows may be all that keeps another from taking its rows for its own.
  await upgradeBooks(books, context);
  await withLease(books, DDL_LEASE, context, async () => {
    await deleteCheckpoints(books, books.sql, load);
    await deleteEpochsBefore(books, { id: load.id, epoch: load.epoch + 1 });
    // While other loads share a table, its rows keep their owner, so that none of those overwrites them.
    const shared = (await readCollections(books, load)).filter(({ foreignRows }) => foreignRows);
    const roots = shared.map(({ layout }) => layout.tables[0]);
    const others = await findTableOwners(books, roots, load);
    await forgetOwners(
      books,
      roots.filter((root) => !others.some((owner) => tableInCommon(owner, [root]))),
    );
    for (const table of ["inspections", "collections"] as const) {
      await books.sql.query(`DELETE FROM ${books.table(table)} WHERE load_id = $1`, [load.id]);
    }
    await books.sql.query(`DELETE FROM ${books.table("loads")} WHERE id = $1`, [load.id]);
  });
}
