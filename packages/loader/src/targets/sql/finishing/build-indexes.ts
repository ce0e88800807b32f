// Building and dropping the indexes of the tables that we made.

import { quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Epoch } from "../../../state/load.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { readCollections, readLoad, saveCollections } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { type ExistingIndex, readIndexes } from "../indexes/catalog.ts";
import { isDefinedAs } from "../indexes/match.ts";
import { createIndex, type SqlIndex } from "../indexes/sql-index.ts";
import { type Indexed, indexedOf } from "../indexes/translate.ts";
import { withSuffix } from "../schema/names.ts";
import { readOids } from "../schema/oids.ts";
import { createFunctions, tryStatement } from "./statements.ts";
import { finishingSteps, type IndexStep } from "./steps.ts";

const BUILD_TRIES = 3;
const SPLIT_SAMPLE = 10_000;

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

/** `built` is the name of the index that is there now, and `failure` says why it is not the one that was wanted. */
export async function buildIndex(
  state: StateSchema,
  { index, unique, isAuxiliary }: IndexStep,
  context: RunContext,
): Promise<{ built: string | undefined; failure: string | undefined }> {
  const wanted = await build(state, index, unique, context);
  if (!unique || isAuxiliary) return wanted;
  // A stray row, a pipeline, or values that the profile never saw can make rows equal that MongoDB held apart.
  if (!wanted.built) return { ...wanted, built: (await build(state, index, false, context)).built };
  const fallbacks = (await readIndexes(state.sql, [index.table])).filter((existing) => isOurs(existing, index, false));
  await dropIndexes(state, index, fallbacks);
  return wanted;
}

async function build(
  state: StateSchema,
  index: SqlIndex,
  unique: boolean,
  context: RunContext,
): ReturnType<typeof buildIndex> {
  /** Also clears away what a failed build has left, which `IF NOT EXISTS` would take for done. */
  const findBuilt = async (): Promise<string | undefined> => {
    const present = await readIndexes(state.sql, [index.table]);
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
      createIndex(index, { name, unique, splitAt }),
      "indexBuild",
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
    const present = await readIndexes(
      state.sql,
      alone.flatMap(({ layout }) => layout.tables),
    );
    for (const { finished: _, ...collection } of alone) {
      for (const step of finishingSteps(indexedOf(collection, inspection), state.pool.engine)) {
        const ours = step.kind === "index" ? present.filter((existing) => isOurs(existing, step.index, true)) : [];
        if (step.kind !== "index" || ours.length === 0) continue;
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
