import { isDeepStrictEqual } from "node:util";
import { Refusal, type RunContext, reached } from "@mongo2yb/common/runtime";
import { type Books, createSchema } from "../books/books.ts";
import { createCheckpoints } from "../books/checkpoints.ts";
import { type ConfirmLease, DDL_LEASE, withLease } from "../books/lease.ts";
import { findLoad, type Owner, saveCollections, saveLoad } from "../books/loads.ts";
import { forgetOwners } from "../books/row-owners.ts";
import { beginSharing, evict } from "../ownership/handover.ts";
import { ownedTable } from "../ownership/owners.ts";
import { createTableStatements } from "../schema/index.ts";
import { readOids } from "../schema/oids.ts";
import { isAlreadyThere } from "../target/faults.ts";
import { displayName, quoteTable } from "../target/sql.ts";
import { designLoad, type LoadDesign, type LoadRequest } from "./design.ts";
import { emptyTables } from "./emptying.ts";
import { upgradeBooks } from "./upgrade.ts";

/** `designLoad` for a caller that holds no lease. */
export async function checkLoad(books: Books, request: LoadRequest): Promise<LoadDesign> {
  const before = await findLoad(books, request.plan.job, request.settings);
  try {
    return await designLoad(books, request);
  } catch (error) {
    // A loader that started in the same instant may have filled the tables while we looked.
    const now = await findLoad(books, request.plan.job, request.settings);
    if (!(error instanceof Refusal) || isDeepStrictEqual(before, now)) throw error;
    return designLoad(books, request);
  }
}

/**
 * Brings the tables and the books to where loaders can write. Every step may be cut short and done again. A request
 * that is a function is called once no other process can claim a table.
 */
export async function prepareLoad(
  books: Books,
  asked: LoadRequest | ((context: RunContext) => Promise<LoadRequest>),
  context: RunContext,
): Promise<LoadDesign> {
  await books.create();
  await upgradeBooks(books, context);
  // Of two first loads with books of their own, the later one sees the other's, so they never both go ahead.
  return withLeases(await books.withNeighbours(), context, async (scope, confirm) => {
    const request = typeof asked === "function" ? await asked(scope) : asked;
    const design = await designLoad(books, request);
    const inUse = evictedInUse(design).find(({ load }) => !request.evictable?.includes(load.id));
    if (inUse) throw ownedTable(books, inUse.collection.layout.tables[0], [inUse], request.plan.job);
    await confirm();
    await settleWithOwners(books, design, scope);
    await confirm();
    await commitDesign(books, design, scope);
    await emptyTables(books, design.load, confirm, scope);
    await createTables(books, design, request.plan.firstVersion);
    return design;
  });
}

/** The owners who would lose more than a copy that can be made again: rows of the application's, or a live feed. */
export function evictedInUse({ admissions }: LoadDesign): Owner[] {
  const evicted = admissions.flatMap((admission) => admission.evicted);
  return evicted.filter(({ load, isFormer }) => !isFormer && (load.cutover || load.followed));
}

function withLeases<T>(
  [first, ...rest]: Books[],
  context: RunContext,
  work: (scope: RunContext, confirm: ConfirmLease) => Promise<T>,
): Promise<T> {
  return withLease(first as Books, DDL_LEASE, context, (scope, confirm) =>
    rest.length === 0
      ? work(scope, confirm)
      : withLeases(rest, scope, (inner, confirmRest) => work(inner, () => confirm().then(confirmRest))),
  );
}

async function settleWithOwners(books: Books, { load, admissions }: LoadDesign, context: RunContext): Promise<void> {
  for (const { layout, joined, evicted } of admissions) {
    for (const owner of evicted) {
      const table = displayName(layout.tables[0]);
      const others = owner.collection.foreignRows ? ", as are all the rows that others wrote to it" : "";
      if (!owner.isFormer)
        context.log("warn", `Taking ${table} over from the job "${owner.load.job}", whose rows are deleted${others}`);
      await evict(owner, load.job, context);
    }
    for (const owner of joined) await beginSharing(owner, context);
  }
  const afresh = admissions.filter(({ joined, wasShared }) => joined.length === 0 && !wasShared);
  await forgetOwners(
    books,
    afresh.map(({ layout }) => layout.tables[0]),
  );
}

/**
 * A new epoch is committed before any table is emptied. Deleting the checkpoints fences out the old one's loaders.
 * It comes first: where READ COMMITTED means snapshot isolation, each of their commits would make a later statement fail.
 */
async function commitDesign(books: Books, { load, stored, changed }: LoadDesign, context: RunContext): Promise<void> {
  if (changed.length === 0 && isDeepStrictEqual(load, stored)) return;
  const isNewEpoch = stored !== undefined && stored.epoch !== load.epoch;
  await books.target.transaction(
    context,
    async (session) => {
      if (isNewEpoch) {
        await session.query(`DELETE FROM ${books.table("checkpoints")} WHERE load_id = $1 AND epoch < $2`, [
          load.id,
          load.epoch,
        ]);
        await session.query(`DELETE FROM ${books.table("collections")} WHERE load_id = $1`, [load.id]);
      }
      await saveLoad(books, session, load);
      await saveCollections(books, session, load, changed);
    },
    "READ COMMITTED",
  );
  if (isNewEpoch) reached("epochCommitted");
}

async function createTables(books: Books, { load, collections }: LoadDesign, firstVersion: string): Promise<void> {
  const waiting = collections.filter(({ oids }) => !oids);
  if (waiting.length === 0) return;
  const tables = waiting.flatMap(({ layout }) => layout.tables);
  for (const schema of new Set(tables.map((table) => table.schema))) await createSchema(books.sql, schema);
  for (const { layout, plan } of waiting) {
    for (const { sql } of createTableStatements(layout, plan, books.target.engine)) await runOnce(books, sql);
  }
  const oids = await readOids(books.sql, tables);
  for (const collection of waiting)
    collection.oids = collection.layout.tables.map((table) => oids.get(quoteTable(table)) ?? 0);
  await createCheckpoints(books, load, waiting, firstVersion);
  await saveCollections(books, books.sql, load, waiting);
}

async function runOnce(books: Books, ddl: string): Promise<void> {
  await books.sql.query(ddl).catch((error: unknown) => {
    if (!isAlreadyThere(error)) throw error;
  });
}
