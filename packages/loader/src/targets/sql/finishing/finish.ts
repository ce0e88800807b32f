import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { displayName, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Inspection } from "../../../state/inspection.ts";
import type { Epoch, Finished } from "../../../state/load.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { readCollections, readLoad, type SqlCollection, saveCollections } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { INDEXES_OFF, indexNotes, skippedOf } from "../caveats/indexes.ts";
import { readIndexes } from "../indexes/catalog.ts";
import { indexedOf } from "../indexes/translate.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { withAdoptedTypes } from "../schema/adopted-types.ts";
import { buildIndex, dropOutdatedIndexes } from "./build-indexes.ts";
import { addConstraints } from "./constraints.ts";
import { addIdDefault, ID_DEFAULT } from "./id-default.ts";
import { completeProfile } from "./late-profile.ts";
import { moveSequence, readFedColumns } from "./sequences.ts";
import { tryStatement } from "./statements.ts";
import { finishingSteps } from "./steps.ts";

/**
 * Adds foreign keys, indexes, constraints and statistics, which would only have slowed the load, and moves sequences on. Tables
 * that were finished before are left as they are, unless it is asked to look at `all`.
 */
export async function finishLoad(
  state: StateSchema,
  load: Epoch,
  settings: Settings,
  which: "unfinished" | "all",
  context: RunContext,
): Promise<void> {
  const isDue = ({ oids, finished }: SqlCollection): boolean => oids !== undefined && (which === "all" || !finished);
  const collections = await readCollections(state, load);
  await moveSequences(state, collections, context);
  if (!collections.some(isDue)) return;
  await withDdlLease(state, context, async (scope) => {
    const inspection = await readInspection(state, load);
    const { cutover } = await readLoad(state, load);
    const due = await withAdoptedTypes(state, (await readCollections(state, load)).filter(isDue));
    for (const collection of due) {
      const withIndexes = settings.forCollection(collection.plan.name).get("mapping.indexes");
      if (!cutover) {
        const before = indexedOf(collection, inspection);
        collection.plan.profile.root = await completeProfile(before, state.pool, scope);
        await dropOutdatedIndexes(state, before, indexedOf(collection, inspection));
      }
      collection.finished = await finishCollection(state, collection, inspection, withIndexes, scope);
      await saveCollections(state, state.sql, load, [collection]);
    }
  });
}

/** So that the application's first insert does not repeat a copied id. One that cannot be moved is a caveat. */
export async function moveSequences(
  state: StateSchema,
  collections: SqlCollection[],
  context: RunContext,
): Promise<void> {
  for (const fed of await readFedColumns(
    state.sql,
    collections.flatMap(({ layout }) => layout.tables),
  )) {
    if (fed.mayRead && fed.mayMove) await tryStatement(state.pool, moveSequence(fed), "query", context);
  }
}

async function finishCollection(
  state: StateSchema,
  collection: SqlCollection,
  inspection: Inspection | undefined,
  withIndexes: boolean,
  context: RunContext,
): Promise<Finished> {
  const { pool } = state;
  const { layout } = collection;
  const indexed = indexedOf(collection, inspection);
  const indexes: string[] = [];
  const failures: Record<string, string> = {};
  for (const step of finishingSteps(indexed, pool.engine)) {
    if (step.kind === "index" && !withIndexes) {
      // The setting is not remembered, and later commands should give the same reason.
      failures[step.name] = INDEXES_OFF;
      continue;
    }
    const { built, failure } =
      step.kind === "index"
        ? await buildIndex(state, step, context)
        : { built: undefined, failure: await tryStatement(pool, step.sql, "ddl", context) };
    if (built !== undefined && !(step.kind === "index" && step.isAuxiliary)) indexes.push(built);
    if (failure !== undefined) failures[step.name] = failure;
  }
  Object.assign(failures, await addConstraints(state, indexed, context));
  const withoutDefault = await addIdDefault(state, indexed, context);
  if (withoutDefault !== undefined) failures[ID_DEFAULT] = withoutDefault;
  // Only now has a new sequence a column to be moved past.
  if (!collection.finished) await moveSequences(state, [collection], context);
  // Statistics on whole documents take long to gather and help no query; those on an index's expression do.
  const onlyKey = layout.mode === "JSONB" && indexes.length === 0;
  for (const table of layout.tables) await analyze(pool, table, onlyKey, context);

  const outcome = {
    present: await readIndexes(state.sql, layout.tables),
    failures,
    misfits: [],
    unforeseen: [],
    withIndexes,
  };
  const skipped = skippedOf(indexNotes(indexed, outcome, pool.engine));
  return { indexes, skipped, failures };
}

/** One try. Statistics only help the planner, and on YugabyteDB a large table's can fail every time. */
async function analyze(pool: ConnectionPool, table: TableLayout, onlyKey: boolean, context: RunContext): Promise<void> {
  const columns = onlyKey ? ` (${table.keyColumns.map(quoteName).join(", ")})` : "";
  // A tenth of the usual sample tells all there is to know of a unique key, and YugabyteDB holds whole rows for it.
  const settings: Record<string, string> =
    onlyKey || pool.engine.kind === "yugabytedb" ? { default_statistics_target: "10" } : {};
  try {
    await pool.runLong(`ANALYZE ${quoteTable(table)}${columns}`, { ...context, retryMs: 0 }, { settings });
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    context.log(
      "warn",
      `${displayName(table)} has all its rows, but no statistics; run ANALYZE on it. ${error.message.split("\n")[0]}`,
    );
  }
}
