import { type CollectionPlan, storedJson } from "@mongo2yb/common/job";
import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type { Sql } from "../target/sql.ts";
import type { Books } from "./books.ts";
import { type Epoch, superseded } from "./loads.ts";
import { IF_DAMAGED, storedTally } from "./stored-format.ts";

/** Counts by name: `dropped`, `stale`, `changes`, and a note's `kind:path`. */
export type Tally = Record<string, number>;

/** How far one partition is loaded. Its row is also the fence: every write to the partition updates it first. */
export interface Checkpoint extends TopicPartition {
  nextOffset: number;
  /** Rows in the root table. */
  written: number;
  /** Records older than this are stale. */
  floor: Version;
  /** Whether the partition ever had shadow rows, or dead letters. Until then no batch has to look. */
  shadowed: boolean;
  lettered: boolean;
  tally: Tally;
}

/** The offsets that a batch covers. */
export interface Span {
  from: number;
  to: number;
}

/** Another loader has moved the checkpoint, or our own last commit did and its answer was lost. */
export class Fenced extends Error {}

type Row = Omit<Checkpoint, "nextOffset" | "written" | "tally"> & Record<"next_offset" | "written" | "tally", string>;

const TALLY = storedJson<Tally>("A row of the bookkeeping table `checkpoints`", IF_DAMAGED)(storedTally);
const COLUMNS = "topic, partition, next_offset, written, floor, shadowed, lettered, tally";
const IS_THIS = "load_id = $1 AND epoch = $2 AND topic = $3 AND partition = $4";

function fromRow({ next_offset, written, tally, ...rest }: Row): Checkpoint {
  return { ...rest, nextOffset: Number(next_offset), written: Number(written), tally: TALLY.read(tally) };
}

export async function createCheckpoints(
  books: Books,
  load: Epoch,
  plans: CollectionPlan[],
  floor: Version,
): Promise<void> {
  const rows = plans.flatMap(({ topic, startOffsets }) =>
    startOffsets.map((offset, partition) => ({ topic, partition, offset })),
  );
  await books.sql.query(
    `INSERT INTO ${books.table("checkpoints")} (load_id, epoch, floor, topic, partition, next_offset)
     SELECT $1, $2, $3, * FROM unnest($4::text[], $5::integer[], $6::bigint[]) ON CONFLICT DO NOTHING`,
    [
      load.id,
      load.epoch,
      floor,
      rows.map((row) => row.topic),
      rows.map((row) => row.partition),
      rows.map((row) => row.offset),
    ],
  );
}

export async function readCheckpoints(books: Books, load: Epoch): Promise<Checkpoint[]> {
  const text = `SELECT ${COLUMNS} FROM ${books.table("checkpoints")} WHERE load_id = $1 AND epoch = $2`;
  return (await books.sql.query<Row>(text, [load.id, load.epoch])).rows.map(fromRow);
}

export async function readCheckpoint(
  books: Books,
  load: Epoch,
  { topic, partition }: TopicPartition,
): Promise<Checkpoint> {
  const text = `SELECT ${COLUMNS} FROM ${books.table("checkpoints")} WHERE ${IS_THIS}`;
  const [row] = (await books.sql.query<Row>(text, [load.id, load.epoch, topic, partition])).rows;
  if (!row) throw superseded();
  return fromRow(row);
}

/**
 * Locks the partition, and moves it over `span` if it is still at the span's start. `added` is the number of rows
 * that the batch expects to add; when that comes true, this is the batch's only bookkeeping statement.
 */
export async function takeFence(
  books: Books,
  sql: Sql,
  load: Epoch,
  at: TopicPartition,
  span: Span | undefined,
  added: number,
): Promise<Checkpoint> {
  const { rows } = await sql.query<Row>(
    `UPDATE ${books.table("checkpoints")} SET next_offset = coalesce($6, next_offset), written = written + $7
     WHERE ${IS_THIS} AND next_offset = coalesce($5, next_offset) RETURNING ${COLUMNS}`,
    [load.id, load.epoch, at.topic, at.partition, span?.from, span?.to, added],
  );
  if (!rows[0]) throw span ? new Fenced() : superseded();
  return fromRow(rows[0]);
}

/** Only under the fence. */
export async function saveCheckpoint(books: Books, sql: Sql, load: Epoch, checkpoint: Checkpoint): Promise<void> {
  const { topic, partition, written, floor, shadowed, lettered, tally } = checkpoint;
  await sql.query(
    `UPDATE ${books.table("checkpoints")} SET written = $5, floor = $6, shadowed = $7, lettered = $8, tally = $9 WHERE ${IS_THIS}`,
    [load.id, load.epoch, topic, partition, written, floor, shadowed, lettered, TALLY.write(tally)],
  );
}

/** Rows that someone else removed or added were never counted, so after a repair the count is set right. */
export async function correctWritten(books: Books, load: Epoch, topic: string, rows: number): Promise<void> {
  const table = books.table("checkpoints");
  const others = `SELECT coalesce(sum(written), 0) FROM ${table} WHERE load_id = $1 AND epoch = $2 AND topic = $3 AND partition <> $4`;
  await books.sql.query(`UPDATE ${table} SET written = $5 - (${others}) WHERE ${IS_THIS}`, [
    load.id,
    load.epoch,
    topic,
    0,
    rows,
  ]);
}
