import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type { Sql, SqlResult } from "../target/sql.ts";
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
/** A foreign key refused the row. The reason is the only place where stored letters have their SQLSTATE. */
const IS_ORPHAN = "reason LIKE '%(SQLSTATE 23503)'";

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

/** `orphans` are those of them that a foreign key refused, and that may load once their parents have. */
export async function countLetters(books: Books, load: Epoch): Promise<{ all: number; orphans: number }> {
  const { rows } = await books.sql.query<{ all: number; orphans: number }>(
    `SELECT count(*)::float8 AS all, count(*) FILTER (WHERE ${IS_ORPHAN})::float8 AS orphans
     FROM ${books.table("dead_letters")} WHERE ${OF_LOAD}`,
    [load.id, load.epoch],
  );
  return rows[0] ?? { all: 0, orphans: 0 };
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

/** Whole letters, in pages of bounded size, each of one topic: all of them, the orphans, or those that are due. */
export async function* readLetters(
  books: Books,
  load: Epoch,
  which?: DueForRetry | "orphans",
): AsyncGenerator<DeadLetter[]> {
  const table = books.table("dead_letters");
  const due = typeof which === "object" ? [which.afterSeconds, which.maxRetries] : [];
  const isDue = "stamp IS NOT NULL AND tried_at <= now() - $3 * interval '1 second' AND retries < $4";
  const wanted = `${OF_LOAD} AND ${which === "orphans" ? IS_ORPHAN : which ? isDue : "true"}`;
  const values = [load.id, load.epoch, ...due];
  const topics = await books.sql.query<{ topic: string }>(
    `SELECT DISTINCT topic FROM ${table} WHERE ${wanted} ORDER BY topic`,
    values,
  );
  for (const { topic } of topics.rows) {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const listed: SqlResult<{ key: string; size: number }> = await books.sql.query(
        `SELECT key, length(value) AS size FROM ${table}
         WHERE ${wanted} AND topic = $${values.length + 1} AND key > $${values.length + 2}
         ORDER BY key LIMIT ${PAGE_LETTERS}`,
        [...values, topic, after],
      );
      let bytes = 0;
      const page = listed.rows.filter(({ size }, index) => {
        bytes += size;
        return index === 0 || bytes <= PAGE_BYTES;
      });
      after = page.at(-1)?.key;
      if (after !== undefined)
        yield await readWhole(
          books,
          load,
          topic,
          page.map(({ key }) => key),
        );
    }
  }
}

async function readWhole(books: Books, load: Epoch, topic: string, keys: string[]): Promise<DeadLetter[]> {
  const { rows } = await books.sql.query<DeadLetter>(
    `SELECT key, topic, namespace, record_key AS "recordKey", value, stamp, reason, partition,
       record_offset::float8 AS offset, retries
     FROM ${books.table("dead_letters")} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD} ORDER BY key`,
    [load.id, load.epoch, topic, keys],
  );
  return rows;
}
