import type { Sql } from "@mongo2yb/common/postgres";
import type { Epoch } from "../../../state/load.ts";
import type { Shadow, WriteKind } from "../../../state/shadow.ts";
import { textArray } from "../rows/column-arrays.ts";
import type { StateSchema } from "./state-schema.ts";

interface Row extends Omit<Shadow, "kind"> {
  key: string;
  /** Null in the rows from before format 3. */
  kind: WriteKind | null;
}

/** By stored key. */
export async function readShadows(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  topic: string,
  keys: string[],
): Promise<Map<string, Shadow>> {
  const { rows } = await sql.query<Row>(
    `SELECT key, version, kind, state FROM ${state.table("shadow")}
     WHERE key = ANY ($4::text[]) AND topic = $3 AND load_id = $1 AND epoch = $2`,
    [load.id, load.epoch, topic, textArray(keys)],
  );
  // Earlier formats let any document take the place of a delete of the same version, as only a sweep's now does.
  return new Map(
    rows.map((row) => [row.key, { ...row, kind: row.kind ?? (row.state === "deleted" ? "sweep" : "change") }]),
  );
}

/** `allNew` spares the database a probe for each key; under the fence the caller knows. */
export async function saveShadows(
  state: StateSchema,
  sql: Sql,
  load: Epoch,
  topic: string,
  shadows: Map<string, Shadow>,
  allNew: boolean,
): Promise<void> {
  const values = [...shadows.values()];
  const fields = (["version", "kind", "state"] as const).map((field) => values.map((shadow) => shadow[field]));
  const replace = `ON CONFLICT (key, topic, load_id, epoch)
    DO UPDATE SET version = excluded.version, kind = excluded.kind, state = excluded.state`;
  await sql.query(
    `INSERT INTO ${state.table("shadow")} (load_id, epoch, topic, key, version, kind, state)
     SELECT $1, $2, $3, * FROM unnest($4::text[], $5::text[], $6::text[], $7::text[]) ${allNew ? "" : replace}`,
    [load.id, load.epoch, topic, ...[[...shadows.keys()], ...fields].map(textArray)],
  );
}
