import type { Epoch } from "../../../state/load.ts";
import { PREPARATION_JSON, type Preparation } from "../../../state/preparation.ts";
import type { StateSchema } from "./state-schema.ts";

export async function readPreparations(
  state: StateSchema,
  { id, epoch }: Epoch,
  only?: string,
): Promise<Map<string, Preparation>> {
  if ((await state.format()) < 3) return new Map();
  const text = `SELECT topic, details FROM ${state.table("preparations")} WHERE load_id = $1 AND epoch = $2 AND topic = coalesce($3, topic)`;
  const { rows } = await state.sql.query<{ topic: string; details: string }>(text, [id, epoch, only]);
  return new Map(rows.map(({ topic, details }) => [topic, PREPARATION_JSON.read(details)]));
}

export async function savePreparation(
  state: StateSchema,
  { id, epoch }: Epoch,
  topic: string,
  preparation: Preparation,
): Promise<void> {
  if (!(await state.mayWrite("preparations"))) return;
  await state.sql.query(
    `INSERT INTO ${state.table("preparations")} AS p VALUES ($1, $2, $3, $4)
     ON CONFLICT (load_id, topic) DO UPDATE SET epoch = $3, details = $4 WHERE p.epoch <= $3`,
    [id, topic, epoch, PREPARATION_JSON.write(preparation)],
  );
}
