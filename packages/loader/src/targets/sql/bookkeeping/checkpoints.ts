import { isDeepStrictEqual } from "node:util";
import type { Sql } from "@mongo2yb/common/postgres";
import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Checkpoint, OffsetRange } from "../../../state/checkpoint.ts";
import { Fenced } from "../../../state/checkpoint.ts";
import { type Epoch, superseded } from "../../../state/load.ts";
import { TALLY_JSON } from "../../../state/stored-format.ts";
import type { SqlCollection, SqlLoad } from "./loads.ts";
import type { StateSchema } from "./state-schema.ts";

/**
 * In a `shared` table a load has the rows that `row_owners` gives it. `recording` is the way there for a load that had
 * the table alone: it notes the rows that it writes, while those that it wrote before are being noted for it.
 */
export type Sharing = "recording" | "shared";

export interface SqlCheckpoint extends Checkpoint {
  /** Kept here, so that a running loader learns with its next batch that another load has joined its table. */
  sharing: Sharing | undefined;
}

interface Row extends TopicPartition {
  next_offset: string;
  written: string;
  floor: Version;
  shadowed: boolean;
  lettered: boolean;
  tally: string;
  /** Format 1 lacks these. */
  swept_run?: number | null;
  sharing?: Sharing | null;
  cut_over?: boolean | null;
  /** The last record, as `offset:leaderEpoch:checksum`. */
  witness?: string | null;
}

const IS_THIS = "load_id = $1 AND epoch = $2 AND topic = $3 AND partition = $4";

function fromRow(row: Row): SqlCheckpoint {
  const [offset, leaderEpoch = 0, checksum = 0] = row.witness?.split(":").map(Number) ?? [];
  return {
    topic: row.topic,
    partition: row.partition,
    nextOffset: Number(row.next_offset),
    lastRecord: offset === undefined ? undefined : { offset, leaderEpoch, checksum },
    written: Number(row.written),
    minVersion: row.floor,
    hasShadows: row.shadowed,
    hasDeadLetters: row.lettered,
    tally: TALLY_JSON.read(row.tally),
    sweptRun: row.swept_run ?? 0,
    sharing: row.sharing ?? undefined,
    cutOver: row.cut_over === true,
  };
}

export async function createCheckpoints(
  state: StateSchema,
  load: SqlLoad,
  collections: SqlCollection[],
  minVersion: Version,
): Promise<void> {
  const rows = collections.flatMap(({ plan: { topic, startOffsets }, hasPreexistingRows }) =>
    startOffsets.map((offset, partition) => ({
      topic,
      partition,
      offset,
      sharing: hasPreexistingRows ? "shared" : null,
    })),
  );
  await state.sql.query(
    `INSERT INTO ${state.table("checkpoints")} (load_id, epoch, floor, cut_over, topic, partition, next_offset, sharing)
     SELECT $1, $2, $3, $4, * FROM unnest($5::text[], $6::integer[], $7::bigint[], $8::text[]) ON CONFLICT DO NOTHING`,
    [
      load.id,
      load.epoch,
      minVersion,
      load.cutover !== undefined,
      ...(["topic", "partition", "offset", "sharing"] as const).map((field) => rows.map((row) => row[field])),
    ],
  );
}

export async function readCheckpoints(state: StateSchema, load: Epoch, sql = state.sql): Promise<SqlCheckpoint[]> {
  const text = `SELECT * FROM ${state.table("checkpoints")} WHERE load_id = $1 AND epoch = $2`;
  return (await sql.query<Row>(text, [load.id, load.epoch])).rows.map(fromRow);
}

export async function readCheckpoint(
  state: StateSchema,
  load: Epoch,
  { topic, partition }: TopicPartition,
): Promise<SqlCheckpoint> {
  const text = `SELECT * FROM ${state.table("checkpoints")} WHERE ${IS_THIS}`;
  const [row] = (await state.sql.query<Row>(text, [load.id, load.epoch, topic, partition])).rows;
  if (!row) throw superseded();
  return fromRow(row);
}

/** As `BatchTransaction.fence` describes it. */
export async function takeFence(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  at: TopicPartition,
  offsets: OffsetRange | undefined,
  added: number,
): Promise<SqlCheckpoint> {
  const last = offsets?.lastRecord;
  const lastRecord = last && `${last.offset}:${last.leaderEpoch}:${last.checksum}`;
  const { rows } = await sql.query<Row>(
    `UPDATE ${state.table("checkpoints")}
     SET next_offset = coalesce($6, next_offset), written = written + $7, witness = coalesce($8, witness)
     WHERE ${IS_THIS} AND next_offset = coalesce($5, next_offset) RETURNING *`,
    [load.id, load.epoch, at.topic, at.partition, offsets?.from, offsets?.to, added, lastRecord],
  );
  if (!rows[0]) throw offsets ? new Fenced() : superseded();
  return fromRow(rows[0]);
}

/** Only under the fence. */
export async function saveCheckpoint(state: StateSchema, sql: Sql, load: Epoch, checkpoint: Checkpoint): Promise<void> {
  const { topic, partition, written, minVersion, hasShadows, hasDeadLetters, tally, sweptRun } = checkpoint;
  await sql.query(
    `UPDATE ${state.table("checkpoints")} SET written = $5, floor = $6, shadowed = $7, lettered = $8, tally = $9,
       swept_run = $10 WHERE ${IS_THIS}`,
    [
      load.id,
      load.epoch,
      topic,
      partition,
      written,
      minVersion,
      hasShadows,
      hasDeadLetters,
      TALLY_JSON.write(tally),
      sweptRun,
    ],
  );
}

/** Any of the topic's checkpoints will do, since only their sum is ever used. */
export function correctWritten(
  state: StateSchema,
  load: Epoch,
  seen: Checkpoint[],
  difference: number,
  context: RunContext,
): Promise<void> {
  return state.pool.transaction(context, async (session) => {
    const now = await readCheckpoints(state, load, session);
    const [first] = seen;
    if (!first || !seen.every((checkpoint) => now.some((other) => isDeepStrictEqual(other, checkpoint)))) return;
    const text = `UPDATE ${state.table("checkpoints")} SET written = written + $5 WHERE ${IS_THIS}`;
    await session.query(text, [load.id, load.epoch, first.topic, 0, difference]);
  });
}

/** Waits for the batches in hand, since it updates their fences; every later one sees it. */
export async function setSharing(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  topic: string,
  sharing: Sharing,
): Promise<void> {
  const text = `UPDATE ${state.table("checkpoints")} SET sharing = $4 WHERE load_id = $1 AND epoch = $2 AND topic = $3`;
  await sql.query(text, [load.id, load.epoch, topic, sharing]);
}

export async function setCutOver(state: StateSchema, sql: Sql, load: Epoch): Promise<void> {
  const text = `UPDATE ${state.table("checkpoints")} SET cut_over = true WHERE load_id = $1 AND epoch = $2`;
  await sql.query(text, [load.id, load.epoch]);
}

/** Fences out the load's loaders for good: from one topic, or from all. */
export async function deleteCheckpoints(state: StateSchema, sql: Sql, load: Epoch, topic?: string): Promise<void> {
  const text = `DELETE FROM ${state.table("checkpoints")} WHERE load_id = $1 AND topic = coalesce($2, topic)`;
  await sql.query(text, [load.id, topic]);
}
