// After a safe cutover the tables are the application's, and reading the source again would undo its writes.
import type { JobLog } from "@mongo2yb/common/job";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import { DDL_LEASE, withLease } from "../state/lease.ts";
import type { Cutover, Epoch } from "../state/load.ts";
import type { StateStore } from "../state/state-store.ts";

/**
 * Remembers the cutover if `judge` finds it safe. That runs while no other process can change the tables: a follower
 * that started just then would otherwise drop an index that the verdict has counted on.
 */
export function recordCutover<Judgement extends { safe: boolean }>(
  state: StateStore,
  epoch: Epoch,
  terms: Pick<Cutover, "run" | "fallback">,
  judge: () => Promise<Judgement>,
  context: RunContext,
): Promise<{ judgement: Judgement; cutover: Cutover | undefined }> {
  return withLease(state.leases, DDL_LEASE, context, async (scope) => {
    const load = await state.readLoad(epoch);
    const judgement = await judge();
    if (!judgement.safe) return { judgement, cutover: load.cutover };
    const cutover = { at: new Date().toISOString(), ...load.cutover, ...terms, overwrites: false };
    await state.saveCutover(load, cutover, scope);
    return { judgement, cutover };
  });
}

/** Does nothing before a cutover. */
export function amendCutover(
  state: StateStore,
  epoch: Epoch,
  terms: Partial<Cutover>,
  context: RunContext,
): Promise<void> {
  return withLease(state.leases, DDL_LEASE, context, async (scope) => {
    const load = await state.readLoad(epoch);
    if (load.cutover) await state.saveCutover(load, { ...load.cutover, ...terms }, scope);
  });
}

/** Whether what a later run reads may replace and remove rows. Throws if nobody has allowed that run at all. */
export async function mayOverwrite(state: StateStore, epoch: Epoch, log: JobLog): Promise<boolean> {
  const { cutover, job } = await state.readLoad(epoch);
  if (!cutover) return true;
  // A run is in the log before its records are in the topics, but this view of the log may be older.
  await log.refresh();
  if (log.run.number <= cutover.run) return cutover.overwrites;
  throw new Failure(
    `The job "${job}" was cut over at ${cutover.at}, and has been read again since. That would undo the ` +
      "application's writes, so none of it was loaded.",
    "To load it all the same, run the command again with --yes.",
  );
}
