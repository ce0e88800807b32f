import type { Inspection } from "../../../state/inspection.ts";
import type { Epoch } from "../../../state/load.ts";
import { INSPECTION_JSON } from "../../../state/stored-format.ts";
import type { StateSchema } from "./state-schema.ts";

export async function readInspection(state: StateSchema, { id, epoch }: Epoch): Promise<Inspection | undefined> {
  if ((await state.format()) < 2) return undefined;
  const text = `SELECT details FROM ${state.table("inspections")} WHERE load_id = $1 AND epoch = $2`;
  const [row] = (await state.sql.query<{ details: string }>(text, [id, epoch])).rows;
  return row && INSPECTION_JSON.read(row.details);
}

/** Does nothing for a user who can only read, who may verify too. */
export async function saveInspection(state: StateSchema, load: Epoch, inspection: Inspection): Promise<void> {
  if (!(await state.mayWrite("inspections"))) return;
  await state.sql.query(
    `INSERT INTO ${state.table("inspections")} AS i VALUES ($1, $2, $3)
     ON CONFLICT (load_id) DO UPDATE SET epoch = $2, details = $3 WHERE i.epoch <= $2`,
    [load.id, load.epoch, INSPECTION_JSON.write(inspection)],
  );
}
