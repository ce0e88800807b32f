import type { Session } from "@mongo2yb/common/postgres";
import { keyTextOf, type TopicPartition, type Version } from "@mongo2yb/common/records";
import type { Applied, BatchTransaction } from "../../../collection-store.ts";
import type { Item } from "../../../item.ts";
import type { Checkpoint, OffsetRange } from "../../../state/checkpoint.ts";
import type { DeadLetter } from "../../../state/dead-letter.ts";
import type { Shadow } from "../../../state/shadow.ts";
import { type Sharing, saveCheckpoint, takeFence } from "../bookkeeping/checkpoints.ts";
import {
  addDeadLetters,
  deleteDeadLetters,
  deleteDeadLettersBefore,
  findDeadLetters,
} from "../bookkeeping/dead-letters.ts";
import { ownerOf, saveOwners } from "../bookkeeping/row-owners.ts";
import { saveRows } from "../bookkeeping/saved-rows.ts";
import { readShadows, saveShadows } from "../bookkeeping/shadows.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { keysOfIds, keysOfRows } from "../rows/row-keys.ts";
import { refuseRetyped } from "../schema/adopted-types.ts";
import type { CollectionTables } from "./collection-tables.ts";
import type { MappedRows } from "./mapped-rows.ts";
import { removeRows } from "./removal.ts";
import { judgeOverwrites } from "./shared-rows.ts";
import { copyRows, deleteRows, findExisting, upsertRows } from "./table-writes.ts";

export class SqlBatchTransaction implements BatchTransaction<MappedRows> {
  private readonly at: TopicPartition;
  private sharing: Sharing | undefined;
  /** The documents that replace a row from elsewhere. */
  private overwriting = new Set<Item>();
  private prefersIndexes = false;

  constructor(
    private readonly session: Session,
    private readonly to: CollectionTables,
    partition: number,
  ) {
    this.at = { topic: to.plan.topic, partition };
  }

  async fence(offsets: OffsetRange | undefined, added: number): Promise<Checkpoint> {
    const { sharing, ...checkpoint } = await takeFence(
      this.to.state,
      this.session,
      this.to.load,
      this.at,
      offsets,
      added,
    );
    this.sharing = sharing;
    this.to.sourceFilled.learn(checkpoint.tally.notes);
    return checkpoint;
  }

  async readShadows(keys: string[]): Promise<Map<string, Shadow>> {
    await this.preferIndexes();
    return readShadows(this.to.state, this.session, this.to.load, this.at.topic, keys);
  }

  async findDeadLetters(keys: string[]): Promise<Map<string, string | null>> {
    await this.preferIndexes();
    return findDeadLetters(this.to.state, this.session, this.to.load, this.at.topic, keys);
  }

  async findExisting({ buffers }: MappedRows): Promise<Set<number>> {
    await this.preferIndexes();
    return findExisting(this.session, this.to.layout.tables[0], buffers[0] as RowBuffer, this.to.state.pool.engine);
  }

  async findConflicts(rows: MappedRows): Promise<Map<Item, string>> {
    if (!this.sharing) return new Map();
    await this.preferIndexes();
    const { refused, replacing } = await judgeOverwrites(this.session, this.to, rows, this.sharing);
    this.overwriting = replacing;
    return refused;
  }

  async apply(rows: MappedRows, gone: Item[], upsert: boolean): Promise<Applied> {
    const { session, to, sharing } = this;
    to.sourceFilled.learnFromRows(rows);
    const removed = await this.remove(gone);
    const found = upsert || sharing ? await this.findExisting(rows) : new Set<number>();
    const strays = sharing ? await deleteStrayChildren(session, to, rows, found) : 0;
    const existing = upsert ? found : new Set<number>();
    await putRows(session, to, rows, { upsert, replaces: existing.size > 0 }, sharing);
    const replaced = sharing
      ? new Set([...existing].filter((row) => !this.overwriting.has(rows.written[row] as Item)))
      : existing;
    return { replaced, removed, overwritten: existing.size - replaced.size + strays };
  }

  saveShadows(shadows: Map<string, Shadow>, allNew: boolean): Promise<void> {
    return saveShadows(this.to.state, this.session, this.to.load, this.at.topic, shadows, allNew);
  }

  addDeadLetters(deadLetters: DeadLetter[]): Promise<void> {
    return addDeadLetters(this.to.state, this.session, this.to.load, deadLetters);
  }

  deleteDeadLetters(keys: string[]): Promise<void> {
    return deleteDeadLetters(this.to.state, this.session, this.to.load, this.at.topic, keys);
  }

  deleteDeadLettersBefore(version: Version): Promise<void> {
    return deleteDeadLettersBefore(this.to.state, this.session, this.to.load, this.at, version);
  }

  saveCheckpoint(checkpoint: Checkpoint): Promise<void> {
    return saveCheckpoint(this.to.state, this.session, this.to.load, checkpoint);
  }

  private async remove(gone: Item[]): Promise<number> {
    const { session, to, sharing } = this;
    if (gone.length === 0 || !to.layout.keyedById) return 0;
    await this.preferIndexes();
    const keys = idsOf(to, gone).map((id) => [id]);
    return removeRows(session, to, keys, { sharing, saves: gone.some(({ repairs }) => repairs) });
  }

  /** Statistics are stale during a load, and a table that looks small would be scanned for every batch. */
  private async preferIndexes(): Promise<void> {
    if (!this.prefersIndexes) await this.session.query("SET LOCAL enable_seqscan = off");
    this.prefersIndexes = true;
  }
}

function idsOf({ mapper }: CollectionTables, items: Item[]): string[] {
  return items.flatMap((item) => mapper.idOfKey(keyTextOf(item)) ?? []);
}

/** Child rows from elsewhere may bear a new document's id. They go like any row that is overwritten, and are counted. */
async function deleteStrayChildren(
  session: Session,
  to: CollectionTables,
  { written }: MappedRows,
  existing: Set<number>,
): Promise<number> {
  const [, ...children] = to.layout.tables;
  if (children.length === 0 || written.length === 0 || written[0]?.repairs) return 0;
  const { engine } = to.state.pool;
  const ids = idsOf(
    to,
    written.filter((_, row) => !existing.has(row)),
  );
  let deleted = 0;
  for (const table of children.toReversed()) deleted += await deleteRows(session, table, keysOfIds(table, ids), engine);
  return deleted;
}

/** `replaces` says that some of the root rows are in the table already. */
async function putRows(
  session: Session,
  to: CollectionTables,
  { buffers, written }: MappedRows,
  { upsert, replaces }: { upsert: boolean; replaces: boolean },
  sharing: Sharing | undefined,
): Promise<void> {
  if (written.length === 0) return;
  const { state, load, layout } = to;
  const { engine } = state.pool;
  const [root, ...children] = layout.tables;
  const rootRows = buffers[0] as RowBuffer;
  const saves = written[0]?.repairs;
  if (saves) await saveRows(state, session, load, root, keysOfRows(root, rootRows), "overwritten");
  // Not only for parents that exist: a repair may find the children of a parent that was deleted by hand.
  const ids = upsert && children.length > 0 ? idsOf(to, written) : undefined;
  for (const table of ids ? children.toReversed() : []) {
    const keys = keysOfIds(table, ids ?? []);
    if (saves) await saveRows(state, session, load, table, keys, "overwritten");
    await deleteRows(session, table, keys, engine);
  }
  for (const [index, table] of layout.tables.entries()) {
    const rows = buffers[index] as RowBuffer;
    if (rows.rowCount > 0) await refuseRetyped(session, table);
    if (to.insertOnly || (index === 0 && replaces))
      await upsertRows(session, table, rows, to.rowsPerInsert, index === 0 ? to.sourceFilled.untouched : undefined);
    else await copyRows(session, table, rows, engine);
  }
  if (sharing) await saveOwners(state, session, root, keysOfRows(root, rootRows), ownerOf(load, to), "all");
}
