import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import { Failure, pause, Refusal, type RunContext, stopIfAsked, withHelpers } from "@mongo2yb/common/runtime";

/** A holder may miss all but one of these before it loses the lease. */
const RENEWALS_PER_TERM = 5;
const POLL_MS = 100;
const MENTION_AFTER_MS = 1500;

/** Named locks that run out, by the target's clock, unless their holder renews them. */
export interface LeaseStore {
  readonly seconds: number;
  /** False while another holder has it. */
  take(name: string, holder: string): Promise<boolean>;
  /** False if another holder has taken it since. */
  renew(name: string, holder: string): Promise<boolean>;
  /** One try, which never fails: the lease runs out by itself. */
  release(name: string, holder: string): Promise<void>;
  holderOf(name: string): Promise<string | undefined>;
}

export interface Lease {
  name: string;
  /** What its holder is doing, as in "another process is ...". */
  purpose: string;
  /** Wait only as long as a dead holder would take to expire. */
  onlyIfIdle?: boolean;
}

/** Held by whoever changes tables or a load. Concurrent DDL fails on YugabyteDB even on different tables. */
export const DDL_LEASE: Lease = { name: "ddl", purpose: "changing tables" };

/** Throws unless the lease is still ours. Call it just before a step that a successor must not see done late. */
export type ConfirmLease = () => Promise<void>;

/** Runs `work` while no other process holds the same lease. */
export async function withLease<T>(
  leases: LeaseStore,
  { name, purpose, onlyIfIdle }: Lease,
  context: RunContext,
  work: (scope: RunContext, confirm: ConfirmLease) => Promise<T>,
): Promise<T> {
  const holder = `${hostname()}-${process.pid}/${randomBytes(6).toString("hex")}`;
  for (let waited = 0; !(await leases.take(name, holder)); waited += POLL_MS) {
    if (waited === MENTION_AFTER_MS) context.log("info", `Waiting for another process that is ${purpose}`);
    if (onlyIfIdle && waited > (leases.seconds + 1) * 1000) {
      throw new Refusal(`Another process is ${purpose}.`, "Stop it, then run the same command again.");
    }
    await pause(POLL_MS, context.signal);
    stopIfAsked(context);
  }
  const confirm = async (): Promise<void> => {
    if (await leases.renew(name, holder)) return;
    throw new Failure(`This process stalled, and another took over ${purpose}.`, "Run the same command again.");
  };
  const keepRenewing = async ({ signal }: RunContext): Promise<void> => {
    const everyMs = (leases.seconds * 1000) / RENEWALS_PER_TERM;
    for (await pause(everyMs, signal); !signal.aborted; await pause(everyMs, signal)) await confirm();
  };
  try {
    return await withHelpers(context, [keepRenewing], (scope) => work(scope, confirm));
  } finally {
    await leases.release(name, holder);
  }
}

/** The host and process that hold a lease. */
export async function processHolding(leases: LeaseStore, name: string): Promise<string | undefined> {
  return (await leases.holderOf(name))?.split("/")[0];
}
