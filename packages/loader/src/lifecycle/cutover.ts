// After a safe cutover the tables are the application's, and reading the source again would undo its writes.
import type { JobLog } from "@mongo2yb/common/job";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import type { Books } from "../books/books.ts";
import { setCutOver } from "../books/checkpoints.ts";
import { DDL_LEASE, withLease } from "../books/lease.ts";
import { type Cutover, type Epoch, readLoad, saveLoad } from "../books/loads.ts";

/**
 * Remembers the cutover if `judge` finds it safe. That runs while no other process can change the tables: a follower
 * that started just then would otherwise drop an index that the verdict has counted on.
 */
export function recordCutover<Judgement extends { safe: boolean }>(
  books: Books,
  epoch: Epoch,
  run: number,
  judge: () => Promise<Judgement>,
  context: RunContext,
): Promise<{ judgement: Judgement; cutover: Cutover | undefined }> {
  return withLease(books, DDL_LEASE, context, async (scope) => {
    const load = await readLoad(books, epoch);
    const judgement = await judge();
    if (!judgement.safe) return { judgement, cutover: load.cutover };
    const cutover = { at: load.cutover?.at ?? new Date().toISOString(), run, overwrites: false };
    await books.target.transaction(
      scope,
      async (session) => {
        await setCutOver(books, session, load);
        await saveLoad(books, session, { ...load, cutover });
      },
      "READ COMMITTED",
    );
    return { judgement, cutover };
  });
}

/** Lets loaders go on with a run that began after the cutover. */
export function allowRun(books: Books, epoch: Epoch, terms: Omit<Cutover, "at">, context: RunContext): Promise<void> {
  return withLease(books, DDL_LEASE, context, async () => {
    const load = await readLoad(books, epoch);
    if (load.cutover) await saveLoad(books, books.sql, { ...load, cutover: { ...load.cutover, ...terms } });
  });
}

/** Whether what a later run reads may replace and remove rows. Throws if nobody has allowed that run at all. */
export async function mayOverwrite(books: Books, epoch: Epoch, log: JobLog): Promise<boolean> {
  const { cutover, job } = await readLoad(books, epoch);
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
