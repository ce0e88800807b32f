import type { RunContext } from "@mongo2yb/common/runtime";
import { type ConfirmLease, DDL_LEASE, type LeaseStore, withLease } from "../../../state/lease.ts";
import type { StateSchema } from "./state-schema.ts";

/** Rows, since older YugabyteDB has no advisory locks. */
export function leasesIn(state: StateSchema): LeaseStore {
  const { sql, pool, context, leaseSeconds } = state;
  const table = state.table("leases");
  const expiry = `now() + interval '${leaseSeconds} seconds'`;
  return {
    seconds: leaseSeconds,
    async take(name, holder) {
      const text = `INSERT INTO ${table} AS l VALUES ($1, $2, ${expiry}) ON CONFLICT (name)
        DO UPDATE SET holder = $2, expires_at = ${expiry} WHERE l.holder = $2 OR l.expires_at < now()`;
      return (await sql.query(text, [name, holder])).rowCount > 0;
    },
    async renew(name, holder) {
      const text = `UPDATE ${table} SET expires_at = ${expiry} WHERE name = $1 AND holder = $2`;
      return (await sql.query(text, [name, holder])).rowCount > 0;
    },
    async release(name, holder) {
      const once = pool.sql({ ...context, retryMs: 0 });
      await once.query(`DELETE FROM ${table} WHERE name = $1 AND holder = $2`, [name, holder]).catch(() => {});
    },
    async holderOf(name) {
      if (!(await state.exist())) return undefined;
      const text = `SELECT holder FROM ${table} WHERE name = $1 AND expires_at > now()`;
      return (await sql.query<{ holder: string }>(text, [name])).rows[0]?.holder;
    },
  };
}

export function withDdlLease<T>(
  state: StateSchema,
  context: RunContext,
  work: (scope: RunContext, confirm: ConfirmLease) => Promise<T>,
): Promise<T> {
  return withLease(leasesIn(state), DDL_LEASE, context, work);
}
