import { quoteName, quoteTable, quoteText } from "@mongo2yb/common/postgres";
import type { CollectionLayout, ColumnLayout, TableLayout } from "../mapping/contract.ts";
import { createMapper } from "../mapping/index.ts";
import { keyColumnsOf } from "../rows/row-keys.ts";

/** What a FROM needs to read only the rows of the documents with these record keys. */
export function rowsOfKeys(layout: CollectionLayout, table: TableLayout, keys: string[]): string {
  const mapper = createMapper(layout);
  const ids = keys.flatMap((key) => mapper.idOfKey(key) ?? []).map(quoteText);
  const [{ name, castType }] = keyColumnsOf(table) as [ColumnLayout];
  return `(SELECT * FROM ${quoteTable(table)} WHERE ${quoteName(name)} = ANY (ARRAY[${ids.join(",")}]::text[]::${castType}[]) OFFSET 0) AS written`;
}
