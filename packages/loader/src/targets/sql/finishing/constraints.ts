// Adding a validator's constraints once the rows are in, and giving one up rather than lose a row to it.

import { displayName, type Engine, quoteName, quoteTable, type RowRefused } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { readCheckpoint } from "../bookkeeping/checkpoints.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import type { Owner } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { isInPlace, readConstraints } from "../constraints/catalog.ts";
import { CONSTRAINT_PREFIX, type Constraint, constraintAction, translateValidator } from "../constraints/translate.ts";
import { type Indexed, indexedOf } from "../indexes/translate.ts";
import { withHash } from "../schema/names.ts";
import type { CollectionTables } from "../writing/collection-tables.ts";
import { createFunctions, tryStatement } from "./statements.ts";

const NOT_NULL_BY_CHECK_SINCE = 120_000;

/** Returns why the database would not add one, by its name. */
export async function addConstraints(
  state: StateSchema,
  indexed: Indexed,
  isOnline: boolean,
  context: RunContext,
): Promise<Record<string, string>> {
  if (!getsConstraints(indexed)) return {};
  const { constraints, functions } = translateValidator(indexed);
  const tables = indexed.layout.tables.filter(({ createdByUs }) => createdByUs);
  const existing = await readConstraints(state.sql, tables);
  const failures: Record<string, string> = {};
  for (const table of tables) {
    const alter = (actions: string[]): Promise<string | undefined> =>
      tryStatement(state.pool, `ALTER TABLE ${quoteTable(table)} ${actions.join(", ")}`, "ddl", context);
    const wanted = constraints.filter((constraint) => constraint.table === table);
    // The validator has changed since these were added.
    const outdated = existing
      .get(quoteTable(table))
      ?.checks.filter((name) => name.startsWith(CONSTRAINT_PREFIX) && !wanted.some((each) => each.name === name));
    if (outdated?.length) await alter(outdated.map((constraint) => dropAction({ constraint })));
    const missing = wanted.filter((constraint) => !isInPlace(constraint, existing));
    if (missing.length === 0) continue;
    await createFunctions(state, functions, context);
    const add = (some: Constraint[]): Promise<string | undefined> =>
      isOnline
        ? addOnline(alter, some, state.pool.engine)
        : alter(some.map((constraint) => constraintAction(constraint)));
    // All at once they take one pass over the table. Only if that fails is it worth finding out which do.
    if (missing.length > 1 && (await add(missing)) === undefined) continue;
    for (const constraint of missing) {
      const failure = await add([constraint]);
      if (failure !== undefined) failures[constraint.name] = failure;
    }
  }
  return failures;
}

/**
 * Checks the rows without blocking writers. Until then each has another name, so that one which a kill has left
 * unchecked is never taken for done.
 */
async function addOnline(
  alter: (actions: string[]) => Promise<string | undefined>,
  constraints: Constraint[],
  engine: Engine,
): Promise<string | undefined> {
  const unchecked = constraints.map((constraint) => ({
    ...constraint,
    name: withHash(`${CONSTRAINT_PREFIX}unchecked`, constraint.name),
  }));
  const failure =
    (await alter(unchecked.map((constraint) => constraintAction(constraint, true)))) ??
    (await alter(unchecked.map(({ name }) => `VALIDATE CONSTRAINT ${quoteName(name)}`)));
  for (const [index, constraint] of failure === undefined ? constraints.entries() : []) {
    // Otherwise NOT NULL would read all rows again under a lock, so the check stands for it.
    const becomesNotNull = constraint.notNull !== undefined && engine.postgresVersion >= NOT_NULL_BY_CHECK_SINCE;
    const rename = `RENAME CONSTRAINT ${quoteName((unchecked[index] as Constraint).name)} TO ${quoteName(constraint.name)}`;
    await alter([becomesNotNull ? constraintAction(constraint) : rename]);
  }
  await alter(unchecked.map(({ name }) => dropAction({ constraint: name })));
  return failure;
}

/** Those that the validator asked for before, and no longer does. A check that is outdated shows by its name. */
export async function dropOutdatedNotNulls(
  state: StateSchema,
  before: Indexed,
  after: Indexed,
  context: RunContext,
): Promise<void> {
  if (!getsConstraints(before) || before.collection.profile.validator === after.collection.profile.validator) return;
  const wanted = translateValidator(after).constraints;
  for (const { table, notNull: column } of translateValidator(before).constraints) {
    if (column === undefined || !table.createdByUs || table.keyColumns.includes(column)) continue;
    if (wanted.some((each) => each.table === table && each.notNull === column)) continue;
    await tryStatement(state.pool, `ALTER TABLE ${quoteTable(table)} ${dropAction({ column })}`, "ddl", context);
  }
}

/** Another job's documents need not obey this one's validator, and an older layout was promised no constraints. */
export function getsConstraints({ layout, shared }: Indexed): boolean {
  return layout.style !== undefined && !shared;
}

/**
 * Drops the constraint that refused a row, if it stands for the validator. MongoDB may hold documents that break their
 * validator, and until the cutover the rows come first. Returns whether the row is worth another try.
 */
export async function dropBrokenConstraint(
  { state, load, ...collection }: CollectionTables,
  { broken }: RowRefused,
  context: RunContext,
): Promise<boolean> {
  const table = collection.layout.tables.find(({ schema, name }) => schema === broken?.schema && name === broken.table);
  if (!broken || !table?.createdByUs || !getsConstraints(indexedOf(collection, undefined))) return false;
  const { column, constraint } = broken;
  if (constraint !== undefined && !constraint.startsWith(CONSTRAINT_PREFIX)) return false;
  if (constraint === undefined) {
    const { constraints } = translateValidator(indexedOf(collection, await readInspection(state, load)));
    if (
      !constraints.some(
        (each) => each.table === table && each.notNull === column && !table.keyColumns.includes(column as string),
      )
    )
      return false;
  }
  return withDdlLease(state, context, async (scope) => {
    const { sharing, cutOver } = await readCheckpoint(state, load, { topic: collection.plan.topic, partition: 0 });
    if (sharing || cutOver) return false;
    await state.pool.runLong(`ALTER TABLE ${quoteTable(table)} ${dropAction(broken)}`, scope, { kind: "ddl" });
    const what = constraint ?? `NOT NULL of ${column}`;
    context.log(
      "warn",
      `A document of ${collection.plan.namespace} breaks its validator, so ${displayName(table)} loses the constraint ${what}`,
    );
    return true;
  });
}

/** For a table that another job is joining, whose documents need not obey this one's validator. */
export async function dropConstraints({ state, load, collection }: Owner, context: RunContext): Promise<void> {
  const indexed = indexedOf(collection, await readInspection(state, load));
  if (load.cutover || !getsConstraints(indexed)) return;
  const existing = await readConstraints(state.sql, collection.layout.tables);
  for (const constraint of translateValidator(indexed).constraints) {
    const { table, name, notNull } = constraint;
    if (!table.createdByUs || !isInPlace(constraint, existing) || table.keyColumns.includes(notNull as string))
      continue;
    context.log(
      "warn",
      `${displayName(table)} is going to be shared, so it loses the constraint for ${constraint.rule}`,
    );
    const actions = [
      dropAction({ constraint: name }),
      ...(notNull === undefined ? [] : [dropAction({ column: notNull })]),
    ];
    await state.pool.runLong(`ALTER TABLE ${quoteTable(table)} ${actions.join(", ")}`, context, { kind: "ddl" });
  }
}

function dropAction({
  constraint,
  column = "",
}: {
  constraint?: string | undefined;
  column?: string | undefined;
}): string {
  return constraint === undefined
    ? `ALTER COLUMN ${quoteName(column)} DROP NOT NULL`
    : `DROP CONSTRAINT IF EXISTS ${quoteName(constraint)}`;
}
