import type { Running, World } from "../harness/index.ts";

export const numbered = (index: number) => ({ _id: index, n: index });

/** The rows that `numbered` documents become in JSONB mode. */
export function numberedRows(count: number): object[] {
  return Array.from({ length: count }, (_, index) => ({ id: String(index), doc: numbered(index) }));
}

export function rowsOf(world: World, table: string): Promise<object[]> {
  return world.sql(`SELECT id, doc FROM ${table} ORDER BY id::int`);
}

/** For a command that was started with `metrics.port=0`. */
export async function metricsAddress(running: Running): Promise<string> {
  await running.logs("Serving /metrics");
  return `http://${/healthz on (\S+)/.exec(running.log)?.[1]}`;
}
