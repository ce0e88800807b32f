import type { Document } from "mongodb";
import { column } from "../copy/results.ts";
import { newWorld, set, type TransportKind, type World } from "../harness/index.ts";

export const SHARE = set({ "yugabyte.copyReplace": true });
export const TRUNCATE = set({ "yugabyte.truncateTargetTable": true });

/** Two databases with a collection `users`, each with a job of its own into one target. */
export async function twoDatabases(
  transport: TransportKind,
  ids: { a: number[]; b: number[] },
  more: (id: number) => Document = () => ({}),
): Promise<[World, World]> {
  const a = await newWorld(transport);
  const b = await a.neighbour();
  for (const [world, of] of [
    [a, "a"],
    [b, "b"],
  ] as const) {
    await world.db.createCollection("users");
    await world.fill("users", ids[of].length, (index) => ({
      _id: ids[of][index],
      of,
      ...more(ids[of][index] as number),
    }));
  }
  return [a, b];
}

export function tenant(name: string): string[] {
  return set({ "table.constantColumns.names": "tenant", "table.constantColumns.values": name });
}

/** Each row of the JSONB table as its database's letter and its id, such as `a1`. */
export function rowsOfUsers(world: World): Promise<unknown[]> {
  return column(world, "SELECT coalesce(doc ->> 'of', 'app') || id FROM users ORDER BY 1");
}
