// Adding a validator's constraints once the rows are in, and giving one up rather than lose a row to it.

import type { RowRefused } from "@mongo2yb/common/postgres";
import { displayName, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { readCheckpoint } from "../bookkeeping/checkpoints.ts";
import { readInspection } from "../bookkeeping/inspections.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import type { Owner } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { isInPlace, readConstraints } from "../constraints/catalog.ts";
import { CONSTRAINT_PREFIX, constraintAction, translateValidator } from "../constraints/translate.ts";
import { type Indexed, indexedOf } from "../indexes/translate.ts";
import type { CollectionTables } from "../writing/collection-tables.ts";
import { createFunctions, tryStatement } from "./statements.ts";

/** Returns why the database would not add one, by its name. */
export async function addConstraints(
  state: StateSchema,
  indexed: Indexed,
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
    // All at once they take one pass over the table. Only if that fails is it worth finding out which do.
    if (missing.length > 1 && (await alter(missing.map((constraint) => constraintAction(constraint)))) === undefined)
      continue;
    for (const constraint of missing) {
      const failure = await alter([constraintAction(constraint)]);
      if (failure !== undefined) failures[constraint.name] = failure;
    }
  }
  return failures;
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
