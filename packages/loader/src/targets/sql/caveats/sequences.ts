import type { Caveat } from "@mongo2yb/common/api";
import { displayName, quoteName } from "@mongo2yb/common/postgres";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import { moveSequence, readFedColumns, selectIfBehind } from "../finishing/sequences.ts";

/** Until a sequence is past the copied values, new rows would repeat them. Finishing moves those that it can. */
export async function sequenceCaveats(state: StateSchema, collections: SqlCollection[]): Promise<Caveat[]> {
  const caveats: Caveat[] = [];
  // A sequence that we made ourselves was moved when the load finished, and looking again would read the whole table.
  const finished = collections.filter(
    ({ finished, layout }) => finished && !layout.tables.every(({ createdByUs }) => createdByUs && layout.style),
  );
  // A follower reports after it was told to stop.
  const context = { ...state.context, signal: new AbortController().signal };
  for (const fed of await readFedColumns(
    state.sql,
    finished.flatMap(({ layout }) => layout.tables),
  )) {
    const { table, column, sequence, mayRead, mayMove } = fed;
    const { namespace } = (finished.find(({ layout }) => layout.tables.includes(table)) as SqlCollection).plan;
    if (mayRead && (await state.pool.runLong(`SELECT 1 ${selectIfBehind(fed)}`, context)).length === 0) continue;
    const lag = mayRead ? "is not past" : "cannot be read by this user, and may not be past";
    const detail = `the sequence ${sequence} ${lag} the copied values of ${displayName(table)}.${column}, so new rows would repeat them`;
    const [role] = (await state.sql.query<{ name: string }>("SELECT current_user AS name")).rows;
    const grant =
      mayRead && mayMove ? "" : `GRANT SELECT, UPDATE ON SEQUENCE ${sequence} TO ${quoteName(role?.name ?? "")}; `;
    caveats.push({ kind: "unique", namespace, detail, sql: grant + moveSequence(fed) });
  }
  return caveats;
}
