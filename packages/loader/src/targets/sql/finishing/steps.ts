import { type Engine, quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { constraintAction, translateValidator } from "../constraints/translate.ts";
import type { SqlFunction } from "../expressions/functions.ts";
import { createIndex, type SqlIndex } from "../indexes/sql-index.ts";
import { type Indexed, translateIndexes } from "../indexes/translate.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { withHash, withSuffix } from "../schema/names.ts";
import { getsConstraints } from "./constraints.ts";
import { idDefaultOf } from "./id-default.ts";

interface Step {
  name: string;
  table: TableLayout;
  sql: string;
}

export interface IndexStep extends Step {
  kind: "index";
  index: SqlIndex;
  unique: boolean;
  /** It only helps the index that stands for one of MongoDB's. */
  isAuxiliary: boolean;
}

export type FinishingStep = (Step & { kind: "foreignKey" }) | IndexStep;

/** What is built once the rows are in: foreign keys, then MongoDB's indexes. */
export function finishingSteps(indexed: Indexed, engine: Engine): FinishingStep[] {
  const indexes = translateIndexes(indexed, engine).flatMap(
    ({ source, index, whyNotBuilt, whyNotUnique, forUnusual, twins = [] }) => {
      if (!index || whyNotBuilt) return [];
      const auxiliary = [
        ...(forUnusual ? [indexStep(forUnusual, true, true)] : []),
        ...twins.map((twin) => indexStep(twin, false, true)),
      ];
      return [indexStep(index, source.unique && !whyNotUnique), ...auxiliary];
    },
  );
  return [...foreignKeys(indexed.layout, engine), ...indexes];
}

function indexStep(index: SqlIndex, unique: boolean, isAuxiliary = false): IndexStep {
  const { name, table } = index;
  return { kind: "index", name, table, sql: createIndex(index, { name, unique }), index, unique, isAuxiliary };
}

function foreignKeys(layout: CollectionLayout, engine: Engine): FinishingStep[] {
  const [root] = layout.tables;
  const steps: FinishingStep[] = [];
  for (const table of layout.tables) {
    const parent = table.parent && layout.tables[table.parent.table];
    if (!parent?.createdByUs || !table.createdByUs) continue;
    const target = (parent === root ? [layout.idColumn as string] : parent.keyColumns).map(quoteName).join(", ");
    if (parent === root && !layout.keyedById && steps.length === 0) {
      // A foreign key needs a unique index to point to.
      const name = withHash(`${root.name}_id`, [root.name]);
      const keys = [{ sql: target, order: undefined }];
      steps.push(
        indexStep(
          {
            table: root,
            name,
            method: undefined,
            keys,
            uniqueKeys: [],
            predicate: undefined,
            tablets: undefined,
            functions: [],
          },
          true,
        ),
      );
    }
    const name = withSuffix(table.name, "_parent_fkey");
    const columns = table.keyColumns.slice(0, -1).map(quoteName).join(", ");
    const constraint = `FOREIGN KEY (${columns}) REFERENCES ${quoteTable(parent)} (${target}) ON DELETE CASCADE`;
    // Each document's rows were written together, and checking a large table can exhaust YugabyteDB's memory.
    const unchecked = engine.kind === "yugabytedb" ? " NOT VALID" : "";
    steps.push({
      kind: "foreignKey",
      name,
      table,
      sql: `ALTER TABLE ${quoteTable(table)} ADD CONSTRAINT ${quoteName(name)} ${constraint}${unchecked}`,
    });
  }
  return steps;
}

/** All that follows the load, for a user who makes the tables. */
export function afterLoadStatements(all: Indexed[], engine: Engine): string[] {
  const functions: SqlFunction[] = [];
  const statements = all.flatMap((indexed) => {
    const steps = finishingSteps(indexed, engine);
    const validator = getsConstraints(indexed) ? translateValidator(indexed) : undefined;
    const constraints = validator?.constraints.filter(({ table }) => table.createdByUs) ?? [];
    const idDefault = idDefaultOf(indexed, engine);
    functions.push(
      ...steps.flatMap((step) => (step.kind === "index" ? step.index.functions : [])),
      ...(idDefault?.functions ?? []),
    );
    if (constraints.length > 0) functions.push(...(validator?.functions ?? []));
    return [
      ...steps.map(({ sql }) => sql),
      ...constraints.map((constraint) => `ALTER TABLE ${quoteTable(constraint.table)} ${constraintAction(constraint)}`),
      ...(idDefault?.statements ?? []),
    ];
  });
  return [...new Set(functions.map(({ sql }) => sql)), ...statements];
}
