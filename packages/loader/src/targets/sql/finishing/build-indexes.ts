// Building and dropping the indexes of the tables that we made.

import { APPLICATION_NAME, displayName, quoteTable, type RowRefused } from "@mongo2yb/common/postgres";
import { pause, type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Epoch } from "../../../state/load.ts";
import { readCheckpoint } from "../bookkeeping/checkpoints.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { readCollections, readLoad, saveCollections } from "../bookkeeping/loads.ts";
import { readPreparations } from "../bookkeeping/preparations.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { type ExistingIndex, readIndexes } from "../indexes/catalog.ts";
import { isDefinedAs } from "../indexes/match.ts";
import { createIndex, type SqlIndex } from "../indexes/sql-index.ts";
import { type Indexed, indexedOf } from "../indexes/translate.ts";
import { withSuffix } from "../schema/names.ts";
import { readOids } from "../schema/oids.ts";
import type { CollectionTables } from "../writing/collection-tables.ts";
import { createFunctions, tryStatement } from "./statements.ts";
import { finishingSteps, type IndexStep } from "./steps.ts";

const BUILD_TRIES = 3;
const SPLIT_SAMPLE = 10_000;
/** While changes flow, a value that is moving may be in two rows just as a build looks. A quick one is tried this long. */
const MOVING_VALUES_MS = 3000;
const POLL_MS = 200;

export interface BuildOutcome {
  /** The name of the index that is there now. */
  built: string | undefined;
  /** Why it is not the one that was wanted. */
  failure: string | undefined;
}

/** An index's usual name may be taken, by the user or by the index that it is to replace. */
function namesOf({ name }: SqlIndex): string[] {
  return [name, ...[2, 3, 4].map((number) => withSuffix(name, `_${number}`))];
}

/** It takes both our name and our definition, so an index of the user's is never dropped. */
function isOurs(existing: ExistingIndex, index: SqlIndex, unique: boolean): boolean {
  return namesOf(index).includes(existing.name) && isDefinedAs(existing, index, unique);
}

async function dropIndexes(state: StateSchema, { table }: SqlIndex, existing: ExistingIndex[]): Promise<void> {
  for (const { name } of existing) {
    await state.pool.runLong(`DROP INDEX IF EXISTS ${quoteTable({ schema: table.schema, name })}`, state.context, {
      kind: "ddl",
    });
  }
}

/** With `isOnline`, loaders go on writing meanwhile. */
export async function buildIndex(
  state: StateSchema,
  { index, unique, isAuxiliary }: IndexStep,
  isOnline: boolean,
  context: RunContext,
): Promise<BuildOutcome> {
  const until = performance.now() + MOVING_VALUES_MS;
  let wanted = await build(state, index, unique, isOnline, context);
  for (
    let tries = 1;
    isOnline && unique && !wanted.built && (tries < BUILD_TRIES || performance.now() < until);
    tries++
  ) {
    await pause(POLL_MS, context.signal);
    stopIfAsked(context);
    wanted = await build(state, index, unique, isOnline, { ...context, log: () => {} });
  }
  if (!unique || isAuxiliary) return wanted;
  // A stray row, a pipeline, or values that the profile never saw can make rows equal that MongoDB held apart.
  if (!wanted.built) return { ...wanted, built: (await build(state, index, false, isOnline, context)).built };
  const fallbacks = (await readIndexes(state.sql, [index.table])).filter((existing) => isOurs(existing, index, false));
  await dropIndexes(state, index, fallbacks);
  return wanted;
}

async function build(
  state: StateSchema,
  index: SqlIndex,
  unique: boolean,
  isOnline: boolean,
  context: RunContext,
): Promise<BuildOutcome> {
  // YugabyteDB builds online unless it is told not to.
  const concurrently = isOnline && state.pool.engine.kind === "postgresql";
  /** Also clears away what a failed build has left, which `IF NOT EXISTS` would take for done. */
  const findBuilt = async (): Promise<string | undefined> => {
    let present = await readIndexes(state.sql, [index.table]);
    if (present.some(({ valid }) => !valid)) {
      await waitForOtherBuild(state, index, context);
      present = await readIndexes(state.sql, [index.table]);
    }
    await dropIndexes(
      state,
      index,
      present.filter((existing) => !existing.valid && isOurs(existing, index, unique)),
    );
    return present.find((existing) => existing.valid && isDefinedAs(existing, index, unique))?.name;
  };
  const before = await findBuilt();
  if (before !== undefined) return { built: before, failure: undefined };

  const candidates = namesOf(index).map((name) => ({ schema: index.table.schema, name }));
  const taken = await readOids(state.sql, candidates);
  const name = candidates.find((candidate) => !taken.has(quoteTable(candidate)))?.name;
  context.log("info", `Building the index ${name ?? index.name}`);
  await createFunctions(state, index.functions, context);
  let splitAt = await splitPoints(state, index, context);
  for (let tries = 1; ; tries++) {
    const failure = await tryStatement(
      state.pool,
      createIndex(index, { name, unique, splitAt, concurrently }),
      concurrently ? "concurrentBuild" : "indexBuild",
      context,
    );
    const built = await findBuilt();
    if (built !== undefined) return { built, failure: undefined };
    // With no refusal, the build was cut short.
    const mayPass = failure === undefined ? tries < BUILD_TRIES : splitAt.length > 0;
    if (!mayPass) return { built, failure: failure ?? `its build was cut short ${BUILD_TRIES} times, as by a timeout` };
    if (failure !== undefined) splitAt = [];
  }
}

/** The server goes on with a concurrent build after its process was killed. */
async function waitForOtherBuild({ sql }: StateSchema, { table }: SqlIndex, context: RunContext): Promise<void> {
  const text = `SELECT FROM pg_stat_activity WHERE application_name = $1 AND datname = current_database() AND state = 'active'
    AND query ~ '^CREATE (UNIQUE )?INDEX ' AND strpos(query, $2) > 0`;
  for (let waited = false; ; waited = true) {
    if ((await sql.query(text, [APPLICATION_NAME, ` ON ${quoteTable(table)} `])).rowCount === 0) return;
    if (!waited) context.log("info", `Waiting for an index that is still being built on ${displayName(table)}`);
    await pause(POLL_MS, context.signal);
    stopIfAsked(context);
  }
}

/** Values that cut an index in key order into even tablets. A hashed table's first rows are a random sample. */
async function splitPoints(
  state: StateSchema,
  { table, keys: [first], tablets }: SqlIndex,
  context: RunContext,
): Promise<string[]> {
  if (!tablets || !first || first.order === "HASH") return [];
  const sample = `SELECT ${first.sql}${first.byteOrder ? ' COLLATE "C"' : ""} AS value FROM ${quoteTable(table)} WHERE ${first.sql} IS NOT NULL LIMIT ${SPLIT_SAMPLE}`;
  const rows = await state.pool.runLong<{ text: string }>(
    `SELECT value::text AS text FROM (${sample}) sample WHERE length(value::text) <= 200 ORDER BY value ${first.order ?? ""}`,
    context,
  );
  const points = Array.from({ length: tablets - 1 }, (_, cut) => rows[Math.floor(((cut + 1) * rows.length) / tablets)]);
  return [...new Set(points.flatMap((point) => point?.text ?? []))];
}

/**
 * For a follower that is starting. Changes arrive through several partitions, so a unique index could refuse a state
 * that is only passing. It stays all the same once an application, or another load's, may be relying on it.
 */
export async function holdBackIndexes(state: StateSchema, epoch: Epoch, context: RunContext): Promise<void> {
  await withDdlLease(state, context, async () => {
    if ((await readLoad(state, epoch)).cutover) return;
    const inspection = await readInspection(state, epoch);
    const alone = (await readCollections(state, epoch)).filter(({ hasPreexistingRows }) => !hasPreexistingRows);
    const present = new Set(
      await readIndexes(
        state.sql,
        alone.flatMap(({ layout }) => layout.tables),
      ),
    );
    for (const { finished: _, ...collection } of alone) {
      // By the plan too, as the source may have dropped an index since it was built.
      for (const step of [inspection, undefined].flatMap((known) =>
        finishingSteps(indexedOf(collection, known), state.pool.engine),
      )) {
        const ours = step.kind === "index" ? [...present].filter((existing) => isOurs(existing, step.index, true)) : [];
        if (step.kind !== "index" || ours.length === 0) continue;
        for (const index of ours) present.delete(index);
        context.log("info", `Dropping the unique index ${step.name} while following; cutover builds it again`);
        await saveCollections(state, state.sql, epoch, [collection]);
        await dropIndexes(state, step.index, ours);
      }
    }
  });
}

/** Those that we built for one profile, and would define otherwise for the next. */
export async function dropOutdatedIndexes(state: StateSchema, before: Indexed, after: Indexed): Promise<void> {
  const wanted = finishingSteps(after, state.pool.engine).map(({ sql }) => sql);
  for (const step of finishingSteps(before, state.pool.engine)) {
    if (step.kind !== "index" || wanted.includes(step.sql)) continue;
    const present = await readIndexes(state.sql, [step.table]);
    await dropIndexes(
      state,
      step.index,
      present.filter((existing) => isOurs(existing, step.index, step.unique)),
    );
  }
}

/** A duplicate, or a value that is too long for an index. */
export function isOfIndex({ sqlState, message }: RowRefused): boolean {
  return sqlState === "23505" || (sqlState === "54000" && message.includes("index row"));
}

/**
 * Drops the index that refused a row, if `cutover --prepare` built it. Without that the row would have loaded, and the
 * index would have been a caveat, as it is going to be now. Returns whether the row is worth another try.
 */
export async function dropRefusingIndex(
  { state, load, ...collection }: CollectionTables,
  { broken, message }: RowRefused,
  context: RunContext,
): Promise<boolean> {
  const { plan, layout } = collection;
  if ((await readPreparations(state, load, plan.topic)).size === 0) return false;
  return withDdlLease(state, context, async () => {
    const { sharing, cutOver } = await readCheckpoint(state, load, { topic: plan.topic, partition: 0 });
    const stored = (await readCollections(state, load)).find((each) => each.plan.topic === plan.topic);
    if (sharing || cutOver || !stored) return false;
    const builtFor = {
      name: plan.name,
      kind: plan.kind,
      hasUncopied: false,
      indexes: stored.finished?.builtFor?.indexes ?? [],
    };
    const inspections = [await readInspection(state, load), { collections: [builtFor], comparisons: {} }];
    const steps = inspections
      .flatMap((inspection) => finishingSteps(indexedOf(stored, inspection), state.pool.engine))
      .filter((step) => step.kind === "index");
    // The server does not name the index for a value of more than a page.
    const suspects = (await readIndexes(state.sql, layout.tables)).filter(
      ({ name }) => name === (broken?.constraint ?? name),
    );
    // Another loader may just have dropped it.
    let isDropped =
      suspects.length === 0 &&
      layout.tables.some(({ schema, name }) => schema === broken?.schema && name === broken.table);
    for (const existing of suspects) {
      const step = steps.find(({ index }) => isOurs(existing, index, existing.unique));
      if (!step) continue;
      context.log(
        "warn",
        `Dropping the index ${existing.name}, as a document of ${plan.namespace} must load: ${message}. Run \`cutover --prepare\` again`,
      );
      await dropIndexes(state, step.index, [existing]);
      isDropped = true;
    }
    return isDropped;
  });
}
