import { storedJson } from "@mongo2yb/common/job";
import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type { Note } from "../mapping/contract.ts";
import type { Sql } from "../target/sql.ts";
import type { Books } from "./books.ts";
import { type Epoch, type Load, type LoadedCollection, superseded } from "./loads.ts";
import { IF_DAMAGED, storedTally } from "./stored-format.ts";

/** Counts by name: `dropped`, `stale`, `changes`, `replaced`, and a note's `kind:path`. */
export type Tally = Record<string, number>;

/**
 * In a `shared` table a load has the rows that `row_owners` gives it. `recording` is the way there for a load that had
 * the table alone: it notes the rows that it writes, while those that it wrote before are being noted for it.
 */
export type Sharing = "recording" | "shared";

/** Tells a record from another that takes its offset after the broker has lost the end of its log. */
export interface Witness {
  offset: number;
  leaderEpoch: number;
  checksum: number;
}

/** How far one partition is loaded. Its row is also the fence: every write to the partition updates it first. */
export interface Checkpoint extends TopicPartition {
  nextOffset: number;
  /** Of the Kafka record that was loaded last. */
  witness: Witness | undefined;
  /** Rows in the root table. */
  written: number;
  /** Records older than this are stale. */
  floor: Version;
  /** Whether the partition ever had shadow rows, or dead letters. Until then no batch has to look. */
  shadowed: boolean;
  lettered: boolean;
  tally: Tally;
  /** The newest catch-up that has swept the partition. */
  sweptRun: number;
  /** These two are here so that a running loader learns of them with its next batch. */
  sharing: Sharing | undefined;
  cutOver: boolean;
}

/** The offsets that a batch covers. */
export interface Span {
  from: number;
  to: number;
  witness?: Witness | undefined;
}

/** Another loader has moved the checkpoint, or our own last commit did and its answer was lost. */
export class Fenced extends Error {}

interface Row extends Pick<Checkpoint, "topic" | "partition" | "floor" | "shadowed" | "lettered"> {
  next_offset: string;
  written: string;
  tally: string;
  /** Format 1 lacks these. */
  swept_run?: number | null;
  sharing?: Sharing | null;
  cut_over?: boolean | null;
  /** `offset:leaderEpoch:checksum`. */
  witness?: string | null;
}

const TALLY = storedJson<Tally>("A row of the bookkeeping table `checkpoints`", IF_DAMAGED)(storedTally);
const IS_THIS = "load_id = $1 AND epoch = $2 AND topic = $3 AND partition = $4";

function fromRow(row: Row): Checkpoint {
  const { topic, partition, floor, shadowed, lettered } = row;
  const [offset, leaderEpoch = 0, checksum = 0] = row.witness?.split(":").map(Number) ?? [];
  return {
    topic,
    partition,
    floor,
    shadowed,
    lettered,
    nextOffset: Number(row.next_offset),
    witness: offset === undefined ? undefined : { offset, leaderEpoch, checksum },
    written: Number(row.written),
    tally: TALLY.read(row.tally),
    sweptRun: row.swept_run ?? 0,
    sharing: row.sharing ?? undefined,
    cutOver: row.cut_over === true,
  };
}

export async function createCheckpoints(
  books: Books,
  load: Load,
  collections: LoadedCollection[],
  floor: Version,
): Promise<void> {
  const rows = collections.flatMap(({ plan: { topic, startOffsets }, foreignRows }) =>
    startOffsets.map((offset, partition) => ({ topic, partition, offset, sharing: foreignRows ? "shared" : null })),
  );
  await books.sql.query(
    `INSERT INTO ${books.table("checkpoints")} (load_id, epoch, floor, cut_over, topic, partition, next_offset, sharing)
     SELECT $1, $2, $3, $4, * FROM unnest($5::text[], $6::integer[], $7::bigint[], $8::text[]) ON CONFLICT DO NOTHING`,
    [
      load.id,
      load.epoch,
      floor,
      load.cutover !== undefined,
      ...(["topic", "partition", "offset", "sharing"] as const).map((field) => rows.map((row) => row[field])),
    ],
  );
}

/** The tallies of a topic's partitions, added up. */
export function tallyOf(checkpoints: Checkpoint[], topic: string): Tally {
  const sum: Tally = {};
  for (const { tally } of checkpoints.filter((checkpoint) => checkpoint.topic === topic)) {
    for (const [name, count] of Object.entries(tally)) sum[name] = (sum[name] ?? 0) + count;
  }
  return sum;
}

/** The counts of one kind of note, by path. */
export function notedPaths(tally: Tally, kind: Note["kind"]): Record<string, number> {
  const entries = Object.entries(tally).filter(([name]) => name.startsWith(`${kind}:`));
  return Object.fromEntries(entries.map(([name, count]) => [name.slice(kind.length + 1), count]));
}

export async function readCheckpoints(books: Books, load: Epoch, sql = books.sql): Promise<Checkpoint[]> {
  const text = `SELECT * FROM ${books.table("checkpoints")} WHERE load_id = $1 AND epoch = $2`;
  return (await sql.query<Row>(text, [load.id, load.epoch])).rows.map(fromRow);
}

export async function readCheckpoint(
  books: Books,
  load: Epoch,
  { topic, partition }: TopicPartition,
): Promise<Checkpoint> {
  const text = `SELECT * FROM ${books.table("checkpoints")} WHERE ${IS_THIS}`;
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
  const witness = span?.witness && `${span.witness.offset}:${span.witness.leaderEpoch}:${span.witness.checksum}`;
  const { rows } = await sql.query<Row>(
    `UPDATE ${books.table("checkpoints")} SET next_offset = coalesce($6, next_offset), written = written + $7,
       witness = coalesce($8, witness) WHERE ${IS_THIS} AND next_offset = coalesce($5, next_offset) RETURNING *`,
    [load.id, load.epoch, at.topic, at.partition, span?.from, span?.to, added, witness],
  );
  if (!rows[0]) throw span ? new Fenced() : superseded();
  return fromRow(rows[0]);
}

/** Only under the fence. */
export async function saveCheckpoint(books: Books, sql: Sql, load: Epoch, checkpoint: Checkpoint): Promise<void> {
  const { topic, partition, written, floor, shadowed, lettered, tally, sweptRun } = checkpoint;
  await sql.query(
    `UPDATE ${books.table("checkpoints")} SET written = $5, floor = $6, shadowed = $7, lettered = $8, tally = $9,
       swept_run = $10 WHERE ${IS_THIS}`,
    [load.id, load.epoch, topic, partition, written, floor, shadowed, lettered, TALLY.write(tally), sweptRun],
  );
}

export async function addWritten(books: Books, sql: Sql, load: Epoch, topic: string, rows: number): Promise<void> {
  const text = `UPDATE ${books.table("checkpoints")} SET written = written + $5 WHERE ${IS_THIS}`;
  await sql.query(text, [load.id, load.epoch, topic, 0, rows]);
}

/** Waits for the batches in hand, since it updates their fences; every later one sees it. */
export async function setSharing(books: Books, sql: Sql, load: Epoch, topic: string, sharing: Sharing): Promise<void> {
  const text = `UPDATE ${books.table("checkpoints")} SET sharing = $4 WHERE load_id = $1 AND epoch = $2 AND topic = $3`;
  await sql.query(text, [load.id, load.epoch, topic, sharing]);
}

export async function setCutOver(books: Books, sql: Sql, load: Epoch): Promise<void> {
  const text = `UPDATE ${books.table("checkpoints")} SET cut_over = true WHERE load_id = $1 AND epoch = $2`;
  await sql.query(text, [load.id, load.epoch]);
}

/** Fences out the load's loaders for good: from one topic, or from all. */
export async function deleteCheckpoints(books: Books, sql: Sql, load: Epoch, topic?: string): Promise<void> {
  const text = `DELETE FROM ${books.table("checkpoints")} WHERE load_id = $1 AND topic = coalesce($2, topic)`;
  await sql.query(text, [load.id, topic]);
}
