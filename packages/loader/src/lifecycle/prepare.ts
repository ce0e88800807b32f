import { isDeepStrictEqual } from "node:util";
import { Refusal, type RunContext, reached, retrying } from "@mongo2yb/common/runtime";
import { type Books, createSchema } from "../books/books.ts";
import { createCheckpoints } from "../books/checkpoints.ts";
import { type ConfirmLease, DDL_LEASE, withLease } from "../books/lease.ts";
import { deleteEpochsBefore, findLoad, saveCollections, saveLoad } from "../books/loads.ts";
import { createTableStatements, finishingSteps } from "../schema/index.ts";
import { isAlreadyThere } from "../target/faults.ts";
import { quoteTable } from "../target/sql.ts";
import { designLoad, type LoadDesign, type LoadRequest } from "./design.ts";
import { readOids } from "./oids.ts";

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

/** Brings the tables and the books to where loaders can write. Every step may be cut short and done again. */
export async function prepareLoad(books: Books, request: LoadRequest, context: RunContext): Promise<LoadDesign> {
  await books.create();
  return withLease(books, DDL_LEASE, context, async (scope, confirm) => {
    const design = await designLoad(books, request);
    await confirm();
    await commitDesign(books, design, scope);
    await emptyTables(books, design, confirm, scope);
    await createTables(books, design, request.plan.firstVersion);
    if (request.follow) await holdBackIndexes(books, design, scope);
    return design;
  });
}

/**
 * A new epoch is committed before any table is emptied. Deleting the checkpoints fences out the old one's loaders;
 * at a stricter isolation level each of their commits would make that fail.
 */
async function commitDesign(books: Books, { load, stored, changed }: LoadDesign, context: RunContext): Promise<void> {
  if (changed.length === 0 && isDeepStrictEqual(load, stored)) return;
  const isNewEpoch = stored !== undefined && stored.epoch !== load.epoch;
  await retrying(context, () =>
    books.target.tryTransaction(async (session) => {
      await saveLoad(books, session, load);
      if (isNewEpoch) {
        await session.query(`DELETE FROM ${books.table("checkpoints")} WHERE load_id = $1 AND epoch < $2`, [
          load.id,
          load.epoch,
        ]);
        await session.query(`DELETE FROM ${books.table("collections")} WHERE load_id = $1`, [load.id]);
      }
      await saveCollections(books, session, load, changed);
    }, "READ COMMITTED"),
  );
  if (isNewEpoch) reached("epochCommitted");
}

/** Outside any transaction, since YugabyteDB's TRUNCATE would not roll back with it. */
async function emptyTables(
  books: Books,
  { load }: LoadDesign,
  confirm: ConfirmLease,
  context: RunContext,
): Promise<void> {
  if (load.toEmpty.length === 0) return;
  const oids = await readOids(books.sql, load.toEmpty);
  const present = load.toEmpty.filter((table) => oids.get(quoteTable(table)) === table.oid);
  const dropped = new Set(present.filter(({ drop }) => drop).map(quoteTable));
  const emptied = new Set(present.map(quoteTable).filter((name) => !dropped.has(name)));
  // All in one statement, which lets foreign keys among them be.
  for (const [verb, names] of [
    ["DROP TABLE IF EXISTS", dropped],
    ["TRUNCATE", emptied],
  ] as const) {
    await confirm();
    if (names.size > 0) await books.target.runLong(`${verb} ${[...names].join(", ")}`, context);
  }
  reached("tablesEmptied");
  await deleteEpochsBefore(books, load);
  load.toEmpty = [];
  await saveLoad(books, books.sql, load);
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
  await createCheckpoints(
    books,
    load,
    waiting.map(({ plan }) => plan),
    firstVersion,
  );
  await saveCollections(books, books.sql, load, waiting);
}

async function runOnce(books: Books, ddl: string): Promise<void> {
  await books.sql.query(ddl).catch((error: unknown) => {
    if (!isAlreadyThere(error)) throw error;
  });
}

/** Changes arrive through several partitions, so a unique index could refuse a state that is only passing. */
async function holdBackIndexes(books: Books, { load, collections }: LoadDesign, context: RunContext): Promise<void> {
  for (const collection of collections) {
    const { layout, plan } = collection;
    const unique = finishingSteps(layout, plan, books.target.engine).steps.filter(({ sql }) =>
      sql.startsWith("CREATE UNIQUE"),
    );
    const present = await readOids(
      books.sql,
      unique.map(({ table, name }) => ({ schema: table.schema, name })),
    );
    if (present.size === 0) continue;
    context.log("info", `Dropping the unique indexes of ${plan.namespace} while following; cutover builds them again`);
    delete collection.finished;
    await saveCollections(books, books.sql, load, [collection]);
    for (const index of present.keys()) await books.sql.query(`DROP INDEX IF EXISTS ${index}`);
  }
}
