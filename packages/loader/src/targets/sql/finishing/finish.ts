import { isDeepStrictEqual } from "node:util";
import { type ConnectionPool, displayName, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { FinishMode } from "../../../load-target.ts";
import type { Inspection } from "../../../state/inspection.ts";
import type { Epoch, Finished } from "../../../state/load.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { readCollections, readLoad, type SqlCollection, saveCollections } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { INDEXES_OFF, indexNotes, skippedOf } from "../caveats/indexes.ts";
import { readIndexes } from "../indexes/catalog.ts";
import { type Indexed, indexedOf } from "../indexes/translate.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { withAdoptedTypes } from "../schema/adopted-types.ts";
import { fieldOf } from "../schema/families.ts";
import { type BuildOutcome, buildIndex, dropOutdatedIndexes } from "./build-indexes.ts";
import { addConstraints, dropOutdatedNotNulls } from "./constraints.ts";
import { addIdDefault, ID_DEFAULT } from "./id-default.ts";
import { completeProfile } from "./late-profile.ts";
import { findMultikey } from "./multikey.ts";
import { moveSequencePast, moveSequences } from "./sequences.ts";
import { tryStatement } from "./statements.ts";
import { type FinishingStep, finishingSteps, type IndexStep } from "./steps.ts";

/** Adds foreign keys, indexes, constraints and statistics, which would only have slowed the load, and moves sequences on. */
export async function finishLoad(
  state: StateSchema,
  load: Epoch,
  settings: Settings,
  mode: FinishMode,
  context: RunContext,
): Promise<void> {
  const isDue = ({ oids, finished }: SqlCollection): boolean =>
    oids !== undefined && (mode !== "unfinished" || !finished);
  const collections = await readCollections(state, load);
  if (mode !== "lacking") await moveSequences(state, collections, context);
  if (!collections.some(isDue)) return;
  const inspection = await readInspection(state, load);
  const withDue = (
    work: (collection: SqlCollection, finishing: Finishing, scope: RunContext) => Promise<void>,
  ): Promise<void> =>
    withDdlLease(state, context, async (scope) => {
      const { cutover } = await readLoad(state, load);
      for (const collection of await withAdoptedTypes(state, (await readCollections(state, load)).filter(isDue))) {
        const finishing = { mode, inspection, settings: settings.forCollection(collection.plan.name) };
        if (!cutover) await dropWhatIsOutdated(state, collection, finishing, scope);
        await work(collection, finishing, scope);
        await saveCollections(state, state.sql, load, [collection]);
      }
    });

  // PostgreSQL needs no lease for an index, and holding it for hours would keep a follower from starting again.
  const ahead: IndexStep[] = [];
  if (mode === "online" && state.pool.engine.kind === "postgresql") {
    await withDue(async (collection, finishing) => {
      const steps = finishing.settings.get("mapping.indexes")
        ? finishingSteps(indexedOf(collection, inspection), state.pool.engine)
        : [];
      ahead.push(...steps.filter((step) => step.kind === "index"));
    });
  }
  const outcomes = new Map<string, BuildOutcome>();
  for (const step of ahead) outcomes.set(step.sql, await buildIndex(state, step, true, context));
  await withDue(async (collection, finishing, scope) => {
    collection.finished = await finishCollection(state, collection, finishing, outcomes, scope);
  });
}

interface Finishing {
  mode: FinishMode;
  inspection: Inspection | undefined;
  /** The collection's own. */
  settings: Settings;
}

/** Brings the collection's profile up to date, and drops what was built for an earlier one or for what the source no longer has. */
async function dropWhatIsOutdated(
  state: StateSchema,
  collection: SqlCollection,
  { mode, inspection }: Finishing,
  context: RunContext,
): Promise<void> {
  const now = indexedOf(collection, inspection);
  const builtFor = collection.finished?.builtFor;
  if (mode === "lacking" && isAsPrepared(collection, now) && hasSeenIds(now)) return;
  const before = {
    ...now,
    collection: {
      ...now.collection,
      profile: { ...now.collection.profile, ...(builtFor && { validator: undefined, ...builtFor }) },
    },
  };
  const planned = indexedOf(collection, undefined);
  collection.plan.profile.root = await completeProfile(now, state.pool, context);
  const after = indexedOf(collection, inspection);
  for (const earlier of builtFor ? [before] : [before, planned]) await dropOutdatedIndexes(state, earlier, after);
  await dropOutdatedNotNulls(state, before, after, context);
}

function isAsPrepared({ finished }: SqlCollection, now: Indexed): boolean {
  return isDeepStrictEqual(finished?.builtFor, sourceRulesOf(now));
}

function hasSeenIds({ collection }: Indexed): boolean {
  return fieldOf(collection.profile.root, "_id") !== undefined;
}

function sourceRulesOf({ collection: { profile } }: Indexed): NonNullable<Finished["builtFor"]> {
  return { indexes: profile.indexes, ...(profile.validator !== undefined && { validator: profile.validator }) };
}

/** `outcomes` are those of the index builds that were tried already, by their statements. */
async function finishCollection(
  state: StateSchema,
  collection: SqlCollection,
  { mode, inspection, settings }: Finishing,
  outcomes: Map<string, BuildOutcome>,
  context: RunContext,
): Promise<Finished> {
  const { pool } = state;
  const { layout, finished: before } = collection;
  const indexed = indexedOf(collection, inspection);
  const withIndexes = settings.get("mapping.indexes");
  const isOnline = mode === "online";
  const indexes: string[] = [];
  const failures: Record<string, string> = {};

  const perform = async (step: FinishingStep): Promise<BuildOutcome> => {
    if (step.kind === "foreignKey") return { built: undefined, failure: await addForeignKey(state, step, context) };
    // The setting is not remembered, and later commands should give the same reason.
    if (!withIndexes) return { built: undefined, failure: INDEXES_OFF };
    const failure = before?.failures?.[step.name];
    // Whoever accepts that it is missing does not want the application to wait for another try.
    const isGivenUp =
      mode === "lacking" &&
      failure !== undefined &&
      failure !== INDEXES_OFF &&
      (!step.unique || settings.get("cutover.accept")?.includes("unique"));
    if (isGivenUp) return { built: undefined, failure };
    return outcomes.get(step.sql) ?? buildIndex(state, step, isOnline, context);
  };
  for (const step of finishingSteps(indexed, pool.engine)) {
    const { built, failure } = await perform(step);
    if (built !== undefined && !(step.kind === "index" && step.isAuxiliary)) indexes.push(built);
    if (failure !== undefined) failures[step.name] = failure;
  }
  Object.assign(failures, await addConstraints(state, indexed, isOnline, context));
  // The ids that are yet to come tell which kind a new one should be.
  const idDefault = isOnline && !hasSeenIds(indexed) ? undefined : await addIdDefault(state, indexed, context);
  if (idDefault?.failure !== undefined) failures[ID_DEFAULT] = idDefault.failure;
  // Only now has a new sequence a column to be moved past.
  if (idDefault) await moveSequences(state, [collection], context);
  const highestId = inspection?.collections.find(({ name }) => name === collection.plan.name)?.highestId;
  if (highestId) await moveSequencePast(state, collection, highestId, context);
  if (mode !== "lacking" || !isAsPrepared(collection, indexed) || collection.multikey?.length)
    collection.multikey = await findMultikey(state, collection, inspection, context);

  // Statistics on whole documents take long to gather and help no query; those on an index's expression do.
  const onlyKey = layout.mode === "JSONB" && indexes.length === 0;
  const hasStatistics = mode === "lacking" && before && indexes.every((name) => before.indexes.includes(name));
  for (const table of hasStatistics ? [] : layout.tables) await analyze(pool, table, onlyKey, context);
  const outcome = {
    present: await readIndexes(state.sql, layout.tables),
    failures,
    misfits: [],
    unforeseen: [],
    multikey: [],
    withIndexes,
  };
  const skipped = skippedOf(indexNotes(indexed, outcome, pool.engine));
  return { indexes, skipped, failures, ...((isOnline || before?.builtFor) && { builtFor: sourceRulesOf(indexed) }) };
}

/** In two steps, as checking the rows then blocks no writer. YugabyteDB's step is never checked. */
async function addForeignKey(
  { pool }: StateSchema,
  { table, name, sql }: FinishingStep,
  context: RunContext,
): Promise<string | undefined> {
  if (pool.engine.kind === "yugabytedb") return tryStatement(pool, sql, "ddl", context);
  const alter = (action: string): Promise<string | undefined> =>
    tryStatement(pool, `ALTER TABLE ${quoteTable(table)} ${action} ${quoteName(name)}`, "ddl", context);
  const { rows } = await pool
    .sql(context)
    .query<{ convalidated: boolean }>(
      "SELECT convalidated FROM pg_constraint WHERE conrelid = to_regclass($1) AND conname = $2",
      [quoteTable(table), name],
    );
  if (rows[0]?.convalidated) return undefined;
  const failure =
    (await tryStatement(pool, `${sql} NOT VALID`, "ddl", context)) ?? (await alter("VALIDATE CONSTRAINT"));
  if (failure !== undefined) await alter("DROP CONSTRAINT IF EXISTS");
  return failure;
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
