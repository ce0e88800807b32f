import { isDeepStrictEqual } from "node:util";
import { displayName, isAlreadyThere, quoteTable } from "@mongo2yb/common/postgres";
import { Refusal, type RunContext, reached } from "@mongo2yb/common/runtime";
import type { LoadRequest } from "../../../load-target.ts";
import { findLoad } from "../../../state/find-load.ts";
import type { ConfirmLease } from "../../../state/lease.ts";
import { createCheckpoints } from "../bookkeeping/checkpoints.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { readCollections, type SqlCollection, saveCollections, saveLoad } from "../bookkeeping/loads.ts";
import { forgetOwners, isSameOrigin } from "../bookkeeping/row-owners.ts";
import { createSchema, type StateSchema } from "../bookkeeping/state-schema.ts";
import { stateStoreIn } from "../bookkeeping/state-store.ts";
import { dropOutdatedIndexes } from "../finishing/build-indexes.ts";
import { dropConstraints } from "../finishing/constraints.ts";
import { indexedOf } from "../indexes/translate.ts";
import { beginSharing, countLaterCopy, evict } from "../ownership/handover.ts";
import { ownedTable } from "../ownership/owners.ts";
import { createTableStatements } from "../schema/index.ts";
import { readOids } from "../schema/oids.ts";
import { evictedInUse } from "./consequences.ts";
import { emptyTables } from "./emptying.ts";
import { preflight, type SqlPreflight } from "./preflight.ts";
import { upgradeBookkeeping } from "./upgrade.ts";

/** `preflight` for a caller that holds no lease. */
export async function preflightUnlocked(state: StateSchema, request: LoadRequest): Promise<SqlPreflight> {
  const before = await findLoad(stateStoreIn(state), request.plan.job, request.settings);
  try {
    return await preflight(state, request);
  } catch (error) {
    // A loader that started in the same instant may have filled the tables while we looked.
    const now = await findLoad(stateStoreIn(state), request.plan.job, request.settings);
    if (!(error instanceof Refusal) || isDeepStrictEqual(before, now)) throw error;
    return preflight(state, request);
  }
}

/** As `LoadTarget.prepare` describes it. */
export async function prepareLoad(
  state: StateSchema,
  asked: LoadRequest | ((context: RunContext) => Promise<LoadRequest>),
  context: RunContext,
): Promise<SqlPreflight> {
  await state.create();
  await upgradeBookkeeping(state, context);
  // Of two first loads with bookkeeping of their own, the later one sees the other's, so they never both go ahead.
  return withLeases(await state.withNeighbours(), context, async (scope, confirm) => {
    const request = typeof asked === "function" ? await asked(scope) : asked;
    const checked = await preflight(state, request);
    const inUse = evictedInUse(checked.admissions).find(({ load }) => !request.evictable?.includes(load.id));
    if (inUse) throw ownedTable(state, inUse.collection.layout.tables[0], [inUse], request.plan.job);
    await confirm();
    await settleWithOwners(state, checked, scope);
    await confirm();
    await dropFormerIndexes(state, checked);
    await commitEpoch(state, checked, scope);
    await emptyTables(state, checked.load, confirm, scope);
    await createTables(state, checked, request.plan.firstVersion);
    return checked;
  });
}

function withLeases<T>(
  [first, ...rest]: StateSchema[],
  context: RunContext,
  work: (scope: RunContext, confirm: ConfirmLease) => Promise<T>,
): Promise<T> {
  return withDdlLease(first as StateSchema, context, (scope, confirm) =>
    rest.length === 0
      ? work(scope, confirm)
      : withLeases(rest, scope, (inner, confirmRest) => work(inner, () => confirm().then(confirmRest))),
  );
}

/** A replay or restart keeps a table that it only has to empty, and after it nobody would know that its indexes are ours. */
async function dropFormerIndexes(state: StateSchema, { stored, load, collections }: SqlPreflight): Promise<void> {
  if (!stored || stored.epoch === load.epoch) return;
  const inspection = await readInspection(state, stored);
  for (const former of await readCollections(state, stored)) {
    const next = collections.find(({ layout }) => quoteTable(layout.tables[0]) === quoteTable(former.layout.tables[0]));
    if (!next || former.hasPreexistingRows || former.takenBy !== undefined) continue;
    for (const known of [inspection, undefined])
      await dropOutdatedIndexes(state, indexedOf(former, known), indexedOf(next, undefined));
  }
}

async function settleWithOwners(
  state: StateSchema,
  { load, admissions, collections }: SqlPreflight,
  context: RunContext,
): Promise<void> {
  for (const { layout, joined, evicted } of admissions) {
    for (const owner of evicted) {
      const table = displayName(layout.tables[0]);
      const others = owner.collection.hasPreexistingRows ? ", as are all the rows that others wrote to it" : "";
      if (!owner.isFormer)
        context.log("warn", `Taking ${table} over from the job "${owner.load.job}", whose rows are deleted${others}`);
      await evict(owner, load.job, context);
    }
    const collection = collections.find((each) => each.layout === layout) as SqlCollection;
    for (const owner of joined) {
      if (isSameOrigin(owner, { load, collection })) await countLaterCopy(owner);
      await dropConstraints(owner, context);
      await beginSharing(owner, context);
    }
  }
  const afresh = admissions.filter(({ joined, wasShared }) => joined.length === 0 && !wasShared);
  await forgetOwners(
    state,
    afresh.map(({ layout }) => layout.tables[0]),
  );
}

/**
 * A new epoch is committed before any table is emptied. Deleting the checkpoints fences out the old one's loaders.
 * It comes first: where READ COMMITTED means snapshot isolation, each of their commits would make a later statement fail.
 */
async function commitEpoch(
  state: StateSchema,
  { load, stored, changed }: SqlPreflight,
  context: RunContext,
): Promise<void> {
  if (changed.length === 0 && isDeepStrictEqual(load, stored)) return;
  const isNewEpoch = stored !== undefined && stored.epoch !== load.epoch;
  await state.pool.transaction(
    context,
    async (session) => {
      if (isNewEpoch) {
        await session.query(`DELETE FROM ${state.table("checkpoints")} WHERE load_id = $1 AND epoch < $2`, [
          load.id,
          load.epoch,
        ]);
        await session.query(`DELETE FROM ${state.table("collections")} WHERE load_id = $1`, [load.id]);
      }
      await saveLoad(state, session, load);
      await saveCollections(state, session, load, changed);
    },
    "READ COMMITTED",
  );
  if (isNewEpoch) reached("epochCommitted");
}

async function createTables(
  state: StateSchema,
  { load, collections }: SqlPreflight,
  firstVersion: string,
): Promise<void> {
  const waiting = collections.filter(({ oids }) => !oids);
  if (waiting.length === 0) return;
  const tables = waiting.flatMap(({ layout }) => layout.tables);
  for (const schema of new Set(tables.map((table) => table.schema))) await createSchema(state, schema);
  for (const { layout, plan } of waiting) {
    for (const { sql } of createTableStatements(layout, plan, state.pool.engine)) await runOnce(state, sql);
  }
  const oids = await readOids(state.sql, tables);
  for (const collection of waiting)
    collection.oids = collection.layout.tables.map((table) => oids.get(quoteTable(table)) ?? 0);
  await createCheckpoints(state, load, waiting, firstVersion);
  await saveCollections(state, state.sql, load, waiting);
}

async function runOnce(state: StateSchema, ddl: string): Promise<void> {
  await state.pool.runDdl(ddl, state.context).catch((error: unknown) => {
    if (!isAlreadyThere(error)) throw error;
  });
}
