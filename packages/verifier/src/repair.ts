import { type RunContext, retrying } from "@mongo2yb/common/runtime";
import {
  amend,
  type Destination,
  documentKeyOf,
  type Item,
  keyColumnsOf,
  quoteName,
  quoteTable,
  unnested,
} from "@mongo2yb/loader";
import type { Finding } from "./compare.ts";
import type { Subject } from "./documents.ts";
import { compareAgain } from "./second-look.ts";

/** Mends what was found through the loader's writer, then looks whether that worked. Returns what is still wrong. */
export async function repair(subject: Subject, findings: Finding[], context: RunContext): Promise<Finding[]> {
  const { to } = subject;
  const items = new Map<string, Item>();
  const strays: string[][] = [];
  for (const { key, item, rowKey } of findings) {
    if (key !== undefined && item) items.set(to.plan.repeatsIds ? documentKeyOf(to, item) : key, item);
    else if (rowKey) strays.push(rowKey);
  }
  await deleteStrays(to, strays, context);
  await amend(to, [...items.values()], context);
  return compareAgain(subject, items, context);
}

/** No record can be about these rows, so no fence is needed. */
async function deleteStrays({ books, layout }: Destination, rowKeys: string[][], context: RunContext): Promise<void> {
  if (rowKeys.length === 0) return;
  const keys = keyColumnsOf(layout.tables[0]);
  const arrays = keys.map((_, column) => rowKeys.map((rowKey) => rowKey[column]));
  const tables = layout.keyedById ? layout.tables.toReversed() : [layout.tables[0]];
  await retrying(context, () =>
    books.target.tryTransaction(async (sql) => {
      for (const table of tables) {
        const same = keys.map(
          ({ castType }, index) => `t.${quoteName(table.keyColumns[index] as string)} = u.c${index}::${castType}`,
        );
        await sql.query(
          `DELETE FROM ${quoteTable(table)} t USING ${unnested(keys)} WHERE ${same.join(" AND ")}`,
          arrays,
        );
      }
    }),
  );
}
