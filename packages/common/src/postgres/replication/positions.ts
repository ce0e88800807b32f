import type { Version } from "../../records/header.ts";
import { type RunContext, stopIfAsked } from "../../runtime/context.ts";
import { pause } from "../../runtime/waiting.ts";
import { optional } from "../engine.ts";
import type { ConnectionPool } from "../pool.ts";
import type { Session } from "../session.ts";

// A position in the log is a version: an LSN on PostgreSQL, and a hybrid time on YugabyteDB.
const POLL_MS = 20;
const MENTION_AFTER_MS = 5000;

export function versionOfLsn(lsn: string): Version {
  return lsn
    .split("/")
    .map((half) => half.toLowerCase().padStart(8, "0"))
    .join("");
}

export function lsnOf(version: Version): string {
  return `${version.slice(0, 8)}/${version.slice(8)}`;
}

/** Undefined on a release of YugabyteDB that cannot tell. */
export async function currentPosition(pool: ConnectionPool, context: RunContext): Promise<Version | undefined> {
  const position =
    pool.engine.kind === "yugabytedb"
      ? "(SELECT to_hex(now >> 32) || '/' || to_hex(now & 4294967295) FROM yb_get_current_hybrid_time_lsn() now)"
      : "CASE WHEN pg_is_in_recovery() THEN pg_last_wal_replay_lsn() ELSE pg_current_wal_flush_lsn() END::text";
  const [row] = await optional<{ lsn: string }>(pool.sql(context), `SELECT ${position} AS lsn`);
  return row && versionOfLsn(row.lsn);
}

/**
 * PostgreSQL logs a commit before other sessions see it, and for as long as a synchronous standby is missing. Nothing
 * tells such a transaction from any other that writes, so this waits for all that are open now.
 */
export async function untilWritersEnd(pool: ConnectionPool, context: RunContext): Promise<void> {
  if (pool.engine.kind === "yugabytedb") return;
  const writers = `SELECT backend_xid::text AS xid, pid FROM pg_stat_activity WHERE datname = current_database() AND backend_xid IS NOT NULL`;
  let awaited: Set<string> | undefined;
  await waitUntil(context, async () => {
    const { rows } = await pool.sql(context).query<{ xid: string; pid: number }>(writers);
    awaited ??= new Set(rows.map(({ xid }) => xid));
    const open = rows.find(({ xid }) => awaited?.has(xid));
    return open && `Waiting for the transaction of the session with process id ${open.pid} to end`;
  });
}

/** One try of a read, in a snapshot that sees all these committed transactions. */
export async function readAfter<T>(
  pool: ConnectionPool,
  xids: readonly number[],
  context: RunContext,
  read: (session: Session) => Promise<T>,
): Promise<T> {
  let result: T | undefined;
  await waitUntil(context, () =>
    pool.tryTransaction(async (session) => {
      if (pool.engine.kind === "postgresql" && xids.length > 0 && !(await seesAll(session, xids)))
        return "Waiting for a commit that other sessions cannot see yet. Is a synchronous standby missing?";
      result = await read(session);
      return undefined;
    }),
  );
  return result as T;
}

async function seesAll(session: Session, xids: readonly number[]): Promise<boolean> {
  const { rows } = await session.query<{ snapshot: string }>("SELECT txid_current_snapshot()::text AS snapshot");
  // The stream has only the lower 32 bits, which wrap around.
  const [, next = 0, ...running] = (rows[0]?.snapshot.match(/\d+/g) ?? []).map((xid) =>
    Number(BigInt.asUintN(32, BigInt(xid))),
  );
  return xids.every((xid) => ((xid - next) | 0) < 0 && !running.includes(xid));
}

/** `obstacle` says what is still in the way. */
async function waitUntil(context: RunContext, obstacle: () => Promise<string | undefined>): Promise<void> {
  let mentionAt = performance.now() + MENTION_AFTER_MS;
  for (let tries = 0, found = await obstacle(); found; found = await obstacle()) {
    if (performance.now() > mentionAt) {
      context.log("warn", found);
      mentionAt = Number.POSITIVE_INFINITY;
    }
    await pause(Math.min(++tries, POLL_MS), context.signal);
    stopIfAsked(context);
  }
}
