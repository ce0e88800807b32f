import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { storedKey } from "../../../state/shadow.ts";
import { withDdlLease } from "../bookkeeping/leases.ts";
import { listLoads, type Owner, readCollections, type SqlCollection, type SqlLoad } from "../bookkeeping/loads.ts";
import { readShadows } from "../bookkeeping/shadows.ts";
import { BOOKKEEPING_FORMAT, type StateSchema } from "../bookkeeping/state-schema.ts";
import { createMapper } from "../mapping/index.ts";
import { adopt, adoptUnownedRows, hasConstantsOf, markShared } from "../ownership/handover.ts";
import { findTableOwners } from "../ownership/owners.ts";
import { scanRows } from "../scanning/table-scan.ts";
import { readOids } from "../schema/oids.ts";

/** Brings bookkeeping of an older format up to date, before anything is written by it. Safe to interrupt and to repeat. */
export async function upgradeBookkeeping(state: StateSchema, context: RunContext): Promise<void> {
  const isOld = async (): Promise<boolean> => ![0, BOOKKEEPING_FORMAT].includes(await state.format());
  if (!(await isOld())) return;
  await withDdlLease(state, context, async (scope) => {
    if (!(await isOld())) return;
    scope.log("info", `Upgrading the bookkeeping to format ${BOOKKEEPING_FORMAT}, which older releases will refuse`);
    await state.addWhatIsMissing();
    // Before format 3, these showed only by the end of their reason.
    const orphans = `UPDATE ${state.table("dead_letters")} SET violation = 'foreignKey' WHERE reason LIKE '%(SQLSTATE 23503)'`;
    await state.pool.runLong(orphans, scope);
    for (const owners of (await state.format()) < 2 ? await ownersByTable(state) : []) {
      if (owners.length > 1 || owners[0]?.collection.hasPreexistingRows) await assignRows(owners, scope);
    }
    await state.declareFormat();
  });
}

/** Format 1 does not say whose rows are whose, so in a shared table it cannot even be read by. */
export async function needsUpgradeToRead(
  state: StateSchema,
  load: SqlLoad,
  collections: SqlCollection[],
): Promise<boolean> {
  if ((await state.format()) > 1) return false;
  const owners = await findTableOwners(
    state,
    collections.map(({ layout }) => layout.tables[0]),
    load,
  );
  return collections.some(({ hasPreexistingRows }) => hasPreexistingRows) || owners.some(({ isFormer }) => !isFormer);
}

async function ownersByTable(state: StateSchema): Promise<Owner[][]> {
  const byTable = new Map<string, Owner[]>();
  for (const load of (await listLoads(state)).sort((a, b) => (a.planId < b.planId ? 1 : -1))) {
    const collections = await readCollections(state, load);
    const present = await readOids(
      state.sql,
      collections.map(({ layout }) => layout.tables[0]),
    );
    for (const collection of collections) {
      const name = quoteTable(collection.layout.tables[0]);
      if (!collection.oids || present.get(name) !== collection.oids[0]) continue;
      byTable.set(name, [...(byTable.get(name) ?? []), { state, load, collection }]);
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
  const first = newestFirst.find(({ collection }) => !collection.hasPreexistingRows);
  const hasConstants = first?.collection.layout.tables[0].columns.some(({ source }) => source.from === "constant");
  const restIsKnown = newestFirst.every((owner) => !owner.collection.hasPreexistingRows || isTraceable(owner));
  if (first && (restIsKnown || hasConstants)) await adoptUnownedRows(first, context);
  for (const owner of newestFirst) await markShared(owner, context);
}

async function adoptShadowedRows(owner: Owner, context: RunContext): Promise<void> {
  const { state, load, collection } = owner;
  const { layout, plan } = collection;
  const [root] = layout.tables;
  const mapper = createMapper(layout);
  const select = `CASE WHEN ${hasConstantsOf(root)} THEN t.${quoteName(layout.idColumn as string)}::text END AS id`;
  for await (const rows of scanRows<{ id: string | null }>(state.pool, root, select, context)) {
    const keys = rows.map(({ id }) => storedKey((id !== null && mapper.keyOfId(id)) || ""));
    const shadows = await readShadows(state, state.sql, load, plan.topic, keys);
    const own = rows.filter((_, row) => shadows.get(keys[row] as string)?.state === "row");
    await adopt(
      owner,
      own.map(({ key }) => key),
    );
  }
}
