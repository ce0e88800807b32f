import { createHash } from "node:crypto";
import type { Version } from "@mongo2yb/common/records";
import { textArray } from "../rows/column-arrays.ts";
import type { Sql } from "../target/sql.ts";
import type { Books } from "./books.ts";
import type { Epoch } from "./loads.ts";

const LONGEST_PLAIN_KEY = 200;

/** A record key as the bookkeeping indexes it: itself, or a digest if it is long or not fit for a text column. */
export function indexKey(key: string): string {
  if (key.length <= LONGEST_PLAIN_KEY && !key.includes("\0")) return key;
  return `#${createHash("sha256").update(key).digest("hex")}`;
}

/** What the newest record of a key led to. */
export interface Shadow {
  version: Version;
  state: "row" | "deleted" | "dropped" | "letter";
}

/** By index key. */
export async function readShadows(
  books: Books,
  sql: Sql,
  load: Epoch,
  topic: string,
  keys: string[],
): Promise<Map<string, Shadow>> {
  const { rows } = await sql.query<Shadow & { key: string }>(
    `SELECT key, version, state FROM ${books.table("shadow")}
     WHERE key = ANY ($4::text[]) AND topic = $3 AND load_id = $1 AND epoch = $2`,
    [load.id, load.epoch, topic, textArray(keys)],
  );
  return new Map(rows.map((row) => [row.key, row]));
}

/** `allNew` spares the database a probe for each key; under the fence the caller knows. */
export async function saveShadows(
  books: Books,
  sql: Sql,
  load: Epoch,
  topic: string,
  shadows: Map<string, Shadow>,
  allNew: boolean,
): Promise<void> {
  const values = [...shadows.values()];
  const columns = [[...shadows.keys()], values.map(({ version }) => version), values.map(({ state }) => state)];
  const replace =
    "ON CONFLICT (key, topic, load_id, epoch) DO UPDATE SET version = excluded.version, state = excluded.state";
  await sql.query(
    `INSERT INTO ${books.table("shadow")} (load_id, epoch, topic, key, version, state)
     SELECT $1, $2, $3, * FROM unnest($4::text[], $5::text[], $6::text[]) ${allNew ? "" : replace}`,
    [load.id, load.epoch, topic, ...columns.map(textArray)],
  );
}
