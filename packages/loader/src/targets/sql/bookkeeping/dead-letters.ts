import { quoteText, type Sql, type SqlResult } from "@mongo2yb/common/postgres";
import type { TopicPartition, Version } from "@mongo2yb/common/records";
import type {
  DeadLetter,
  DeadLetterCounts,
  DeadLetterGroup,
  DueForRetry,
  PassingViolation,
} from "../../../state/dead-letter.ts";
import type { Epoch } from "../../../state/load.ts";
import type { StateSchema } from "./state-schema.ts";

const OF_LOAD = "load_id = $1 AND epoch = $2";
const PAGE_DEAD_LETTERS = 500;
const PAGE_BYTES = 8 << 20;
const EXAMPLES = 3;
export async function addDeadLetters(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  deadLetters: DeadLetter[],
): Promise<void> {
  for (let start = 0; start < deadLetters.length; start += PAGE_DEAD_LETTERS) {
    // As plain parameters, the values travel as bytes; in an array they would be written out in hex.
    const values: unknown[] = [load.id, load.epoch];
    const tuples = deadLetters.slice(start, start + PAGE_DEAD_LETTERS).map((deadLetter) => {
      const { key, topic, namespace, recordKey, value, header, violation, partition, offset, retries } = deadLetter;
      const reason = deadLetter.reason.replaceAll("\0", "\\0");
      const cells = [key, topic, namespace, recordKey, value, header, reason, violation, partition, offset, retries];
      return `($1, $2, ${cells.map((cell) => `$${values.push(cell)}`).join(", ")})`;
    });
    await sql.query(
      `INSERT INTO ${state.table("dead_letters")}
       (load_id, epoch, key, topic, namespace, record_key, value, stamp, reason, violation, partition, record_offset, retries)
       VALUES ${tuples.join(", ")}`,
      values,
    );
  }
}

export async function findDeadLetters(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  topic: string,
  keys: string[],
): Promise<Map<string, string | null>> {
  const { rows } = await sql.query<{ key: string; stamp: string | null }>(
    `SELECT key, stamp FROM ${state.table("dead_letters")} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD}`,
    [load.id, load.epoch, topic, keys],
  );
  return new Map(rows.map(({ key, stamp }) => [key, stamp]));
}

export async function deleteDeadLetters(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  topic: string,
  keys: string[],
): Promise<void> {
  const text = `DELETE FROM ${state.table("dead_letters")} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD}`;
  await sql.query(text, [load.id, load.epoch, topic, keys]);
}

export async function deleteDeadLettersBefore(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  at: TopicPartition,
  version: Version,
): Promise<void> {
  await sql.query(
    `DELETE FROM ${state.table("dead_letters")}
     WHERE ${OF_LOAD} AND topic = $3 AND partition = $4 AND substr(stamp, 2, 16) < $5 COLLATE "C"`,
    [load.id, load.epoch, at.topic, at.partition, version],
  );
}

export async function countDeadLetters(state: StateSchema, load: Epoch): Promise<DeadLetterCounts> {
  const countOf = (violation: PassingViolation): string =>
    `count(*) FILTER (WHERE violation = '${violation}')::float8 AS "${violation}"`;
  const { rows } = await state.sql.query<DeadLetterCounts>(
    `SELECT count(*)::float8 AS all, ${countOf("foreignKey")}, ${countOf("duplicateKey")}
     FROM ${state.table("dead_letters")} WHERE ${OF_LOAD}`,
    [load.id, load.epoch],
  );
  return rows[0] as DeadLetterCounts;
}

export async function groupDeadLetters(state: StateSchema, load: Epoch): Promise<DeadLetterGroup[]> {
  const { rows } = await state.sql.query<DeadLetterGroup>(
    `SELECT topic, namespace, reason, count(*)::integer AS count, count(stamp)::integer AS documents,
       (array_agg(substr(record_key, 1, 200) ORDER BY key))[1:${EXAMPLES}] AS "exampleKeys"
     FROM ${state.table("dead_letters")} WHERE ${OF_LOAD} GROUP BY topic, namespace, reason ORDER BY count DESC, namespace, reason`,
    [load.id, load.epoch],
  );
  return rows;
}

export async function* readDeadLetters(
  state: StateSchema,
  load: Epoch,
  which?: DueForRetry | PassingViolation,
): AsyncGenerator<DeadLetter[]> {
  const table = state.table("dead_letters");
  const due = typeof which === "object" ? [which.afterSeconds, which.maxRetries] : [];
  const isDue = "stamp IS NOT NULL AND tried_at <= now() - $3 * interval '1 second' AND retries < $4";
  const wanted = `${OF_LOAD} AND ${typeof which === "string" ? `violation = ${quoteText(which)}` : which ? isDue : "true"}`;
  const values = [load.id, load.epoch, ...due];
  const topics = await state.sql.query<{ topic: string }>(
    `SELECT DISTINCT topic FROM ${table} WHERE ${wanted} ORDER BY topic`,
    values,
  );
  for (const { topic } of topics.rows) {
    for (let after: string | undefined = ""; after !== undefined; ) {
      const listed: SqlResult<{ key: string; size: number }> = await state.sql.query(
        `SELECT key, length(value) AS size FROM ${table}
         WHERE ${wanted} AND topic = $${values.length + 1} AND key > $${values.length + 2}
         ORDER BY key LIMIT ${PAGE_DEAD_LETTERS}`,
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
          state,
          load,
          topic,
          page.map(({ key }) => key),
        );
    }
  }
}

async function readWhole(state: StateSchema, load: Epoch, topic: string, keys: string[]): Promise<DeadLetter[]> {
  const violation = (await state.format()) < 3 ? "NULL" : "violation";
  const { rows } = await state.sql.query<DeadLetter>(
    `SELECT key, topic, namespace, record_key AS "recordKey", value, stamp AS header, reason,
       ${violation} AS violation, partition,
       record_offset::float8 AS offset, retries
     FROM ${state.table("dead_letters")} WHERE key = ANY ($4::text[]) AND topic = $3 AND ${OF_LOAD} ORDER BY key`,
    [load.id, load.epoch, topic, keys],
  );
  return rows;
}
