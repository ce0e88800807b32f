import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { ColumnLayout } from "../mapping/contract.ts";
import type { ExistingTable } from "../schema/read-table.ts";
import type { Options } from "./options.ts";
import { namedKey } from "./own-columns.ts";

/** Something is known to fill the column, or nothing is known at all. */
function isFilled({ source }: ColumnLayout, options: Options): boolean {
  return source.from !== "field" || source.path !== undefined || options.root === undefined || options.transformed;
}

/** The unique index by which a repeated document finds its row again. */
export function chooseKey(table: ExistingTable, columns: ColumnLayout[], depth: number, options: Options): string[] {
  const indexOn = (names: string[]): string[] | undefined =>
    table.uniqueKeys.find((key) => key.length === names.length && names.every((name) => key.includes(name)));
  const own = columns
    .filter(({ source }) => source.from === "id" || source.from === "position")
    .sort((a, b) => Number(b.source.from === "id") - Number(a.source.from === "id"))
    .map(({ name }) => name);
  const required = depth > 0 ? own : namedKey(columns, options);
  if (required !== undefined) {
    if (indexOn(required)) return required;
    throw missingKey(table, required);
  }
  if (indexOn(own)) return own;
  const filled = columns.filter((known) => !known.volatile && isFilled(known, options)).map(({ name }) => name);
  const usable = table.uniqueKeys.filter((key) => key.every((name) => filled.includes(name)));
  const key = usable.find((names) => names.includes(own[0] as string)) ?? usable[0];
  if (key !== undefined) return key;
  if (own.length > 0) throw missingKey(table, own);
  throw new Refusal(
    `The table ${quoteTable(table)} has no column that can take _id, and no unique index on columns that documents fill.`,
    `Name a unique column for it in mapping.idColumn, or run: ALTER TABLE ${quoteTable(table)} ADD COLUMN "_id" text UNIQUE;`,
  );
}

function missingKey(table: ExistingTable, names: string[]): Refusal {
  const list = names.map(quoteName).join(", ");
  return new Refusal(
    `The table ${quoteTable(table)} has no unique index on (${list}), so a document that arrives twice would become two rows.`,
    `Run: ALTER TABLE ${quoteTable(table)} ADD UNIQUE (${list});`,
  );
}

export function checkNotNull(table: ExistingTable, columns: ColumnLayout[], options: Options): void {
  for (const { name, notNull, filledByDatabase } of table.columns) {
    if (!notNull || filledByDatabase || columns.some((known) => known.name === name && isFilled(known, options)))
      continue;
    const mapping = options.mode === "JSONB" ? "" : "table.columnMapping or ";
    throw new Refusal(
      `The column ${quoteName(name)} of ${quoteTable(table)} is NOT NULL and has no default, and nothing in ${options.collection.namespace} fills it.`,
      `Fill it with ${mapping}table.constantColumns, or run: ALTER TABLE ${quoteTable(table)} ALTER COLUMN ${quoteName(name)} DROP NOT NULL;`,
    );
  }
}
