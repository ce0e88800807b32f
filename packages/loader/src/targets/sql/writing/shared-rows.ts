// What keeps a batch from touching another load's rows, in a table that they share.

import { displayName, type Sql } from "@mongo2yb/common/postgres";
import type { Item } from "../../../item.ts";
import type { Sharing } from "../bookkeeping/checkpoints.ts";
import { findByName, listLoads, type SqlLoad } from "../bookkeeping/loads.ts";
import { findOwners, ownerOf, type RowOwner } from "../bookkeeping/row-owners.ts";
import { tableInCommon } from "../ownership/owners.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { keysOfRows, keysOfTexts } from "../rows/row-keys.ts";
import type { CollectionTables } from "./collection-tables.ts";
import type { MappedRows } from "./mapped-rows.ts";

function isOurs({ load }: CollectionTables, owner: RowOwner | undefined, sharing: Sharing): boolean {
  return owner ? owner.loadId === load.id : sharing === "recording";
}

/** Those of these keys of the root table whose rows the load may delete. */
export async function ownKeys(sql: Sql, to: CollectionTables, keys: string[][], sharing: Sharing): Promise<string[][]> {
  const [root] = to.layout.tables;
  const found = await findOwners(to.state, sql, root, keysOfTexts(root, keys));
  return found.filter(({ owner }) => isOurs(to, owner, sharing)).map(({ position }) => keys[position] as string[]);
}

export interface Overwrites {
  /** The documents whose row is another load's, with the reason for their dead letter. */
  refused: Map<Item, string>;
  /** Those that replace a row from elsewhere, as yugabyte.copyReplace allows: one of no load, or an earlier copy. */
  replacing: Set<Item>;
}

export async function judgeOverwrites(
  sql: Sql,
  to: CollectionTables,
  { buffers, written }: MappedRows,
  sharing: Sharing,
): Promise<Overwrites> {
  const overwrites: Overwrites = { refused: new Map(), replacing: new Set() };
  if (written.length === 0) return overwrites;
  const { state, layout } = to;
  const [root] = layout.tables;
  const rows = buffers[0] as RowBuffer;
  const found = await findOwners(state, sql, root, keysOfRows(root, rows));
  // Child rows go by the id alone, so a row with another key and the same id would lose its children.
  if (!layout.keyedById && layout.tables.length > 1) {
    const id = root.columns.filter(({ name }) => name === layout.idColumn);
    found.push(...(await findOwners(state, sql, root, keysOfRows(root, rows, id))));
  }
  const others = found.filter(({ owner }) => !isOurs(to, owner, sharing));
  if (others.length === 0) return overwrites;
  const loads = await listLoads(state, undefined, sql);
  const { origin } = ownerOf(to.load, to);
  // A loader that had the table alone when it started did not ask to overwrite either.
  const sparesUnowned = to.sparesUnowned || !to.hasPreexistingRows || (await isInApplicationsUse(sql, to, loads));
  for (const { position, owner } of others) {
    const item = written[position] as Item;
    const load = loads.find(({ id }) => id === owner?.loadId);
    if (owner ? owner.origin === origin && !load?.cutover : !sparesUnowned) overwrites.replacing.add(item);
    else {
      const whose = load
        ? `of the job "${load.job}"`
        : owner
          ? "of a job that has been cleaned since"
          : "that no job wrote";
      overwrites.refused.set(item, `it would overwrite a row ${whose}, which has the same key in ${displayName(root)}`);
    }
  }
  return overwrites;
}

/** Whether another load that shares the table was cut over. */
async function isInApplicationsUse(
  sql: Sql,
  { state, load, layout }: CollectionTables,
  loads: SqlLoad[],
): Promise<boolean> {
  if (!loads.some(({ cutover }) => cutover)) return false;
  const [root] = layout.tables;
  const named = await findByName(state, [root.name], sql);
  return named.some((owner) => owner.load.id !== load.id && owner.load.cutover && tableInCommon(owner, [root]));
}
