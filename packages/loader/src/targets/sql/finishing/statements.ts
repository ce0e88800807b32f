import type { ConnectionPool, LongStatement } from "@mongo2yb/common/postgres";
import { BuildCutShort, isAlreadyThere, RowRefused, SqlFailure } from "@mongo2yb/common/postgres";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { SqlFunction } from "../expressions/functions.ts";

/** Returns why the database would not do it. The rows are all there, so that is no reason to fail. */
export async function tryStatement(
  pool: ConnectionPool,
  sql: string,
  kind: LongStatement["kind"],
  context: RunContext,
): Promise<string | undefined> {
  try {
    await pool.runLong(sql, context, { kind });
  } catch (error) {
    if (error instanceof RowRefused) return error.message;
    if (error instanceof SqlFailure && error.sqlState === "0A000") return error.reason;
    // The cluster has no room for its tablets.
    if (error instanceof Refusal) return error.message.replaceAll("\n", " ");
    if (!(error instanceof BuildCutShort || isAlreadyThere(error))) throw error;
  }
  return undefined;
}

/** Looks first, since only its owner may replace a function, and an index may depend on it. */
export async function createFunctions(
  { sql, pool }: StateSchema,
  functions: SqlFunction[],
  context: RunContext,
): Promise<void> {
  if (functions.length === 0) return;
  const { rows } = await sql.query<{ signature: string }>(
    "SELECT signature FROM unnest($1::text[]) AS signature WHERE to_regprocedure(signature) IS NULL",
    [functions.map(({ signature }) => signature)],
  );
  for (const each of functions)
    if (rows.some(({ signature }) => signature === each.signature)) await pool.runDdl(each.sql, context);
}
