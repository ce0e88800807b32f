import type { RunContext } from "@mongo2yb/common/runtime";
import { BOOKS_FORMAT, type Books } from "../books/books.ts";
import { DDL_LEASE, withLease } from "../books/lease.ts";
import { listLoads, type Owner, readCollections } from "../books/loads.ts";
import { indexKey, readShadows } from "../books/shadow.ts";
import { createMapper } from "../mapping/index.ts";
import { adopt, adoptUnownedRows, hasConstantsOf, markShared } from "../ownership/handover.ts";
import { readOids } from "../schema/oids.ts";
import { quoteName, quoteTable } from "../target/sql.ts";
import { scanRows } from "../target/table-scan.ts";

/** Brings bookkeeping of format 1 up to date, before anything is written by it. Safe to interrupt and to repeat. */
export async function upgradeBooks(books: Books, context: RunContext): Promise<void> {
  const isOld = async (): Promise<boolean> => ![0, BOOKS_FORMAT].includes(await books.format());
  if (!(await isOld())) return;
  await withLease(books, DDL_LEASE, context, async (scope) => {
    if (!(await isOld())) return;
    scope.log("info", `Upgrading the bookkeeping to format ${BOOKS_FORMAT}, which older releases will refuse`);
    await books.addWhatIsMissing();
    for (const owners of await ownersByTable(books)) {
      if (owners.length > 1 || owners[0]?.collection.foreignRows) await assignRows(owners, scope);
    }
    await books.declareFormat();
  });
}

async function ownersByTable(books: Books): Promise<Owner[][]> {
  const byTable = new Map<string, Owner[]>();
  for (const load of (await listLoads(books)).sort((a, b) => (a.planId < b.planId ? 1 : -1))) {
    const collections = await readCollections(books, load);
    const present = await readOids(
      books.sql,
      collections.map(({ layout }) => layout.tables[0]),
    );
    for (const collection of collections) {
      const name = quoteTable(collection.layout.tables[0]);
      if (!collection.oids || present.get(name) !== collection.oids[0]) continue;
      byTable.set(name, [...(byTable.get(name) ?? []), { books, load, collection }]);
    }
  }
  return [...byTable.values()];
}

/**
 * In format 1, a load that met rows from elsewhere kept a shadow for each of its own. The rest are those of the
 * newest load that found the table empty. A row whose owner cannot be told gets none, and is never deleted.
 */
async function assignRows(newestFirst: Owner[], context: RunContext): Promise<void> {
  const isTraceable = ({ collection: { plan, layout } }: Owner): boolean =>
    layout.keyedById || (layout.idColumn !== undefined && !plan.repeatsIds);
  for (const owner of newestFirst.filter(isTraceable)) await adoptShadowedRows(owner, context);
  const first = newestFirst.find(({ collection }) => !collection.foreignRows);
  const hasConstants = first?.collection.layout.tables[0].columns.some(({ source }) => source.from === "constant");
  const restIsKnown = newestFirst.every((owner) => !owner.collection.foreignRows || isTraceable(owner));
  if (first && (restIsKnown || hasConstants)) await adoptUnownedRows(first, context);
  for (const owner of newestFirst) await markShared(owner, context);
}

async function adoptShadowedRows(owner: Owner, context: RunContext): Promise<void> {
  const { books, load, collection } = owner;
  const { layout, plan } = collection;
  const [root] = layout.tables;
  const mapper = createMapper(layout);
  const select = `CASE WHEN ${hasConstantsOf(root)} THEN t.${quoteName(layout.idColumn as string)}::text END AS id`;
  for await (const rows of scanRows<{ id: string | null }>(books.target, root, select, context)) {
    const keys = rows.map(({ id }) => indexKey((id !== null && mapper.keyOfId(id)) || ""));
    const shadows = await readShadows(books, books.sql, load, plan.topic, keys);
    const own = rows.filter((_, row) => shadows.get(keys[row] as string)?.state === "row");
    await adopt(
      owner,
      own.map(({ key }) => key),
    );
  }
}
