import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { Failure, pause, Refusal, type RunContext, stopIfAsked, withHelpers } from "@mongo2yb/common/runtime";
import type { Books } from "./books.ts";

/** How long a dead holder is waited for. */
const LEASE_SECONDS = 5;
const RENEW_EVERY_MS = 1000;
const POLL_MS = 100;
const MENTION_AFTER_MS = 1500;

export interface Lease {
  name: string;
  /** What its holder is doing, as in "another process is ...". */
  purpose: string;
  /** Wait only as long as a dead holder would take to expire. */
  onlyIfIdle?: boolean;
}

/** Throws unless the lease is still ours. Call it just before a step that a successor must not see done late. */
export type ConfirmLease = () => Promise<void>;

/** Runs `work` while no other process holds the same lease. A row, since older YugabyteDB has no advisory locks. */
export async function withLease<T>(
  books: Books,
  { name, purpose, onlyIfIdle }: Lease,
  context: RunContext,
  work: (scope: RunContext, confirm: ConfirmLease) => Promise<T>,
): Promise<T> {
  const table = books.table("leases");
  const values = [name, `${hostname()}-${process.pid}/${randomBytes(6).toString("hex")}`];
  const expiry = `now() + interval '${LEASE_SECONDS} seconds'`;
  const take = `INSERT INTO ${table} AS l VALUES ($1, $2, ${expiry}) ON CONFLICT (name) DO UPDATE
    SET holder = $2, expires_at = ${expiry} WHERE l.holder = $2 OR l.expires_at < now()`;
  for (let waited = 0; (await books.sql.query(take, values)).rowCount === 0; waited += POLL_MS) {
    if (waited === MENTION_AFTER_MS) context.log("info", `Waiting for another process that is ${purpose}`);
    if (onlyIfIdle && waited > (LEASE_SECONDS + 1) * 1000) {
      throw new Refusal(`Another process is ${purpose}.`, "Stop it, then run the same command again.");
    }
    await pause(POLL_MS, context.signal);
    stopIfAsked(context);
  }

  const confirm = async (): Promise<void> => {
    const renewed = await books.sql.query(
      `UPDATE ${table} SET expires_at = ${expiry} WHERE name = $1 AND holder = $2`,
      values,
    );
    if (renewed.rowCount > 0) return;
    throw new Failure(`This process stalled, and another took over ${purpose}.`, "Run the same command again.");
  };
  const renew = async (scope: RunContext): Promise<void> => {
    for (await pause(RENEW_EVERY_MS, scope.signal); !scope.signal.aborted; await pause(RENEW_EVERY_MS, scope.signal)) {
      await confirm();
    }
  };
  try {
    return await withHelpers(context, [renew], (scope) => work(scope, confirm));
  } finally {
    // One try: the lease runs out by itself.
    const once = books.target.sql({ ...context, retryMs: 0 });
    await once.query(`DELETE FROM ${table} WHERE name = $1 AND holder = $2`, values).catch(() => {});
  }
}

/** Concurrent DDL fails on YugabyteDB even on different tables, so the whole database shares one lease. */
export const DDL_LEASE = { name: "ddl", purpose: "changing tables" };

export async function holderOf(books: Books, name: string): Promise<string | undefined> {
  if (!(await books.exist())) return undefined;
  const text = `SELECT holder FROM ${books.table("leases")} WHERE name = $1 AND expires_at > now()`;
  return (await books.sql.query<{ holder: string }>(text, [name])).rows[0]?.holder.split("/")[0];
}
