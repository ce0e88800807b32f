import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { type Engine, quoteName, quoteTable } from "../sql.ts";
import { withHash, withSuffix } from "./names.ts";
import { createIndex, type Indexed, type SqlIndex, translateIndexes } from "./translate-index.ts";

interface Step {
  name: string;
  table: TableLayout;
  sql: string;
}

export interface IndexStep extends Step {
  kind: "index";
  index: SqlIndex;
  unique: boolean;
}

export type FinishingStep = (Step & { kind: "foreignKey" }) | IndexStep;

/** What is built once the rows are in: foreign keys, then MongoDB's indexes. */
export function finishingSteps(indexed: Indexed, engine: Engine): FinishingStep[] {
  const indexes = translateIndexes(indexed, engine).flatMap(({ source, index, whyNotBuilt, whyNotUnique }) =>
    index && !whyNotBuilt ? [indexStep(index, source.unique && !whyNotUnique)] : [],
  );
  return [...foreignKeys(indexed.layout, engine), ...indexes];
}

function indexStep(index: SqlIndex, unique: boolean): IndexStep {
  const { name, table } = index;
  return { kind: "index", name, table, sql: createIndex(index, { name, unique }), index, unique };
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
          { table: root, name, method: undefined, keys, uniqueKeys: [], predicate: undefined, tablets: undefined },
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
