import type { ClientSession, Collection } from "mongodb";
import type { Epoch } from "../../../state/load.ts";
import { PREPARATION_JSON, type Preparation } from "../../../state/preparation.ts";
import type { StateDatabase } from "./state-database.ts";

function preparationsIn(
  state: StateDatabase,
): Collection<{ _id: string; load: string; epoch: number; topic: string; details: string }> {
  return state.collection("preparations");
}

export async function readPreparations(
  state: StateDatabase,
  { id, epoch }: Epoch,
  only?: string,
): Promise<Map<string, Preparation>> {
  const rows = await state.target.ask(() =>
    preparationsIn(state)
      .find({ load: id, epoch, ...(only !== undefined && { topic: only }) })
      .toArray(),
  );
  return new Map(rows.map(({ topic, details }) => [topic, PREPARATION_JSON.read(details)]));
}

export async function savePreparation(
  state: StateDatabase,
  { id, epoch }: Epoch,
  topic: string,
  preparation: Preparation,
): Promise<void> {
  const row = { load: id, epoch, topic, details: PREPARATION_JSON.write(preparation) };
  await state.target.ask(() => preparationsIn(state).replaceOne({ _id: `${id} ${topic}` }, row, { upsert: true }));
}

export async function deletePreparations(state: StateDatabase, { id }: Epoch, session: ClientSession): Promise<void> {
  await preparationsIn(state).deleteMany({ load: id }, { session });
}
