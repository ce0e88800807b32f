import type { SlotStatus } from "@mongo2yb/common/api";
import { slotName } from "@mongo2yb/common/job";
import {
  currentPosition,
  displayName,
  findObstacles,
  PARTITION_TREE,
  quoteTable,
  type ReplicatedTable,
  ReplicationStream,
  type RowChange,
  refuseObstacles,
  Slot,
  valuesOf,
} from "@mongo2yb/common/postgres";
import type { Version } from "@mongo2yb/common/records";
import { Failure, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { ChangedIds, DocumentRows, RecordedBatch, RecordedChanges, Recording } from "../../../recording.ts";
import type { SqlCollection, SqlLoad } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { readOids } from "../schema/oids.ts";
import { openTables } from "../writing/collection-tables.ts";
import { SqlDocumentRows } from "./document-rows.ts";

/** One of a load's tables, with the column that has its document's id. */
interface RecordedTable extends ReplicatedTable {
  topic: string;
  isRoot: boolean;
}

/** A replication slot and a publication on the load's tables. */
export class SqlRecording implements Recording {
  private readonly slot: Slot;

  constructor(
    private readonly schema: StateSchema,
    private readonly load: SqlLoad,
    private readonly collections: SqlCollection[],
    private readonly settings: Settings,
  ) {
    this.slot = new Slot(schema.pool, slotName(load.job, load.id));
  }

  refuseUnfitTables(): void {
    for (const { layout, hasPreexistingRows } of this.collections) {
      const problem = hasPreexistingRows
        ? "also has rows from elsewhere"
        : layout.keyedById
          ? undefined
          : "is not keyed by _id alone";
      if (problem)
        throw new Refusal(
          `There can be no way back, as ${displayName(layout.tables[0])} ${problem}.`,
          "Cut over without --fallback.",
        );
    }
  }

  async check(context: RunContext): Promise<void> {
    this.refuseUnfitTables();
    const hasSlot = (await this.slot.state(context)) !== undefined;
    refuseObstacles("A fall-back", await findObstacles(this.schema.pool, await this.tables(), hasSlot, context));
  }

  async begin(context: RunContext): Promise<void> {
    await this.check(context);
    await this.slot.begin(await this.tables(), context);
  }

  async state(context: RunContext): Promise<SlotStatus> {
    const { isActive = false, isLost = true, retainedBytes = null } = (await this.slot.state(context)) ?? {};
    return { name: this.slot.name, isActive, isLost, retainedBytes };
  }

  end(context: RunContext): Promise<boolean> {
    return this.slot.drop(context);
  }

  async currentPosition(context: RunContext): Promise<Version> {
    return (await currentPosition(this.schema.pool, context)) as Version;
  }

  async openChanges(context: RunContext): Promise<RecordedChanges> {
    const { slot } = this;
    const [state, published, tables] = [await slot.state(context), await slot.published(context), await this.tables()];
    if (!state || state.isLost || tables.some(({ oid }) => !published.includes(oid))) {
      throw new Failure(
        `The recorded changes are lost: the replication slot ${slot.name} or its publication is gone, or the server has given it up.`,
        "Run `mongo2yb fallback --catch-up`, which reads every row and records from there.",
      );
    }
    await slot.endReader(context);
    const stream = await ReplicationStream.open(slot, state.confirmed);
    const byRelation = new Map<number, RecordedTable | undefined>();
    return {
      next: async (scope) => {
        const { changes, ...batch } = await stream.next(scope);
        const changed: RecordedBatch["changed"] = new Map();
        for (const change of changes) {
          const { oid } = change.relation;
          if (!byRelation.has(oid)) byRelation.set(oid, await this.tableOfPartition(oid, tables));
          const table = byRelation.get(oid);
          if (table) changed.set(table.topic, withChange(changed.get(table.topic), table, change));
        }
        return { ...batch, changed };
      },
      confirm: ({ position }) => stream.confirm(position),
      close: () => stream.close(),
    };
  }

  async openRows(collection: SqlCollection): Promise<DocumentRows> {
    return new SqlDocumentRows(
      await openTables(this.schema, this.load, collection, this.settings.forCollection(collection.plan.name)),
    );
  }

  private async tables(): Promise<RecordedTable[]> {
    const oids = await readOids(
      this.schema.sql,
      this.collections.flatMap(({ layout }) => layout.tables),
    );
    return this.collections.flatMap(({ plan, layout }) =>
      layout.tables.map((table) => ({
        ...table,
        oid: Number(oids.get(quoteTable(table))),
        columns: table.keyColumns.slice(0, 1),
        topic: plan.topic,
        isRoot: !table.parent,
      })),
    );
  }

  private async tableOfPartition(oid: number, tables: RecordedTable[]): Promise<RecordedTable | undefined> {
    const { rows } = await this.schema.sql.query<{ root: number }>(
      `WITH RECURSIVE ${PARTITION_TREE} SELECT root FROM tree WHERE oid = $2`,
      [tables.map((table) => table.oid), oid],
    );
    return tables.find((table) => table.oid === rows[0]?.root);
  }
}

function withChange(
  known: ChangedIds = { ids: new Set(), inserted: new Set(), moves: [], all: false },
  { columns, isRoot }: RecordedTable,
  change: RowChange,
): ChangedIds {
  const ids = valuesOf(change, columns)
    ?.flat()
    .filter((id) => id !== null);
  for (const id of ids ?? []) known.ids.add(id);
  const [from, to = from] = isRoot ? (ids ?? []) : [];
  if (to !== undefined && (change.kind === "insert" || from !== to)) known.inserted.add(to);
  if (from !== undefined && to !== undefined && from !== to) known.moves.push({ from, to });
  known.all ||= ids === undefined;
  return known;
}
