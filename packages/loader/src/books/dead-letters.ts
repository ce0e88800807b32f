import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type { Sql } from "../target/sql.ts";
import type { Books } from "./books.ts";
import type { Epoch } from "./loads.ts";

export interface DeadLetter extends TopicPartition {
  /** The document's index key, or the position of a record that is not ours. */
  key: string;
  namespace: string;
  recordKey: Buffer;
  value: Buffer;
  /** The record's header; null if it is not ours. */
  stamp: string | null;
  reason: string;
  /** Null for a document that a repair read. */
  offset: number | null;
  retries: number;
}

export interface LetterGroup {
  topic: string;
  namespace: string;
  reason: string;
  count: number;
  /** How many of them stand for a document, as opposed to a record that is not ours. */
  documents: number;
  exampleKeys: Buffer[];
}

const OF_LOAD = "load_id = $1 AND epoch = $2";
const PAGE_LETTERS = 500;
const PAGE_BYTES = 8 << 20;
const EXAMPLES = 3;

export async function addLetters(books: Books, sql: Sql, load: Epoch, letters: DeadLetter[]): Promise<void> {
  for (let start = 0; start < letters.length; start += PAGE_LETTERS) {
    // As plain parameters, the values travel as bytes; in an array they would be spelled out in hex.
    const values: unknown[] = [load.id, load.epoch];
    const tuples = letters.slice(start, start + PAGE_LETTERS).map((letter) => {
      const { key, topic, namespace, recordKey, value, stamp, partition, offset, retries } = letter;
      const cells = [
        key,
        topic,
        namespace,
        recordKey,
        value,
        stamp,
        letter.reason.replaceAll("\0", "\\0"),
        partition,
        offset,
        retries,
      ];
      return `($1, $2, ${cells.map((cell) => `$${values.push(cell)}`).join(", ")})`;
    });
    await sql.query(
      `INSERT INTO ${books.table("dead_letters")}
         (load_id, epoch, key, topic, namespace, record_key, value, stamp, reason, partition, record_offset, retries)
       VALUES ${tuples.join(", ")}`,
      values,
    );
  }
}

/** The stamps of those of these keys that have a letter. */
export async function findLetters(
  books: Books,
  sql: Sql,
  load: Epoch,
  topic: string,
  keys: string[],
): Promise<Map<string, string | null>> {
  const { rows } = await sql.query<{ key: string; stamp: string | null }>(
    `SELECT key, stamp FROM ${books.table("dead_letters")} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD}`,
    [load.id, load.epoch, topic, keys],
  );
  return new Map(rows.map(({ key, stamp }) => [key, stamp]));
}

export async function deleteLetters(books: Books, sql: Sql, load: Epoch, topic: string, keys: string[]): Promise<void> {
  const text = `DELETE FROM ${books.table("dead_letters")} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD}`;
  await sql.query(text, [load.id, load.epoch, topic, keys]);
}

export async function deleteLettersBefore(
  books: Books,
  sql: Sql,
  load: Epoch,
  at: TopicPartition,
  version: Version,
): Promise<void> {
  await sql.query(
    `DELETE FROM ${books.table("dead_letters")}
     WHERE ${OF_LOAD} AND topic = $3 AND partition = $4 AND substr(stamp, 2, 16) < $5 COLLATE "C"`,
    [load.id, load.epoch, at.topic, at.partition, version],
  );
}

export async function countLetters(books: Books, load: Epoch): Promise<number> {
  const text = `SELECT count(*) FROM ${books.table("dead_letters")} WHERE ${OF_LOAD}`;
  return Number((await books.sql.query<{ count: string }>(text, [load.id, load.epoch])).rows[0]?.count);
}

/** By collection and reason, the largest group first. */
export async function groupLetters(books: Books, load: Epoch): Promise<LetterGroup[]> {
  const { rows } = await books.sql.query<LetterGroup>(
    `SELECT topic, namespace, reason, count(*)::integer AS count, count(stamp)::integer AS documents,
       (array_agg(substr(record_key, 1, 200) ORDER BY key))[1:${EXAMPLES}] AS "exampleKeys"
     FROM ${books.table("dead_letters")} WHERE ${OF_LOAD} GROUP BY topic, namespace, reason ORDER BY count DESC, namespace, reason`,
    [load.id, load.epoch],
  );
  return rows;
}

export interface DueForRetry {
  afterSeconds: number;
  maxRetries: number;
}

/** Whole letters, in pages of bounded size, each of one topic. */
export async function* readLetters(books: Books, load: Epoch, due?: DueForRetry): AsyncGenerator<DeadLetter[]> {
  const table = books.table("dead_letters");
  const isDue = due ? "AND stamp IS NOT NULL AND tried_at <= now() - $5 * interval '1 second' AND retries < $6" : "";
  for (let after = { topic: "", key: "" }; ; ) {
    const { rows: listed } = await books.sql.query<{ topic: string; key: string; size: number }>(
      `SELECT topic, key, length(value) AS size FROM ${table} WHERE ${OF_LOAD} AND (topic, key) > ($3, $4) ${isDue}
       ORDER BY topic, key LIMIT ${PAGE_LETTERS}`,
      [load.id, load.epoch, after.topic, after.key, ...(due ? [due.afterSeconds, due.maxRetries] : [])],
    );
    let bytes = 0;
    const page = listed.filter(({ topic, size }, index) => {
      bytes += size;
      return index === 0 || (topic === listed[0]?.topic && bytes <= PAGE_BYTES);
    });
    const last = page.at(-1);
    if (!last) return;
    after = last;
    const { rows } = await books.sql.query<DeadLetter>(
      `SELECT key, topic, namespace, record_key AS "recordKey", value, stamp, reason, partition,
         record_offset::float8 AS offset, retries
       FROM ${table} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD} ORDER BY key`,
      [load.id, load.epoch, last.topic, page.map(({ key }) => key)],
    );
    yield rows;
  }
}
