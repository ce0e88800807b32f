import type { RunContext } from "@mongo2yb/common/runtime";
import { type ConfirmLease, DDL_LEASE, type LeaseStore, withLease } from "../../../state/lease.ts";
import { isDuplicateKey } from "../errors.ts";
import type { StateDatabase } from "./state-database.ts";

export function leasesIn(state: StateDatabase): LeaseStore {
  const { target, leaseSeconds } = state;
  const leases = state.collection<{ _id: string; holder: string; expiresAt: Date }>("leases");
  const heldBy = (holder: string): object[] => [
    { $set: { holder: { $literal: holder }, expiresAt: { $add: ["$$NOW", leaseSeconds * 1000] } } },
  ];
  return {
    seconds: leaseSeconds,
    take: (name, holder) =>
      target.ask(async () => {
        await leases.deleteOne({ _id: name, $expr: { $lt: ["$expiresAt", "$$NOW"] } });
        return leases.updateOne({ _id: name, holder }, heldBy(holder), { upsert: true }).then(
          () => true,
          (error: unknown) => (isDuplicateKey(error) ? false : Promise.reject(error)),
        );
      }),
    renew: async (name, holder) =>
      (await target.ask(() => leases.updateOne({ _id: name, holder }, heldBy(holder)))).matchedCount > 0,
    async release(name, holder) {
      await leases.deleteOne({ _id: name, holder }).catch(() => {});
    },
    holderOf: async (name) =>
      (await target.ask(() => leases.findOne({ _id: name, $expr: { $gt: ["$expiresAt", "$$NOW"] } })))?.holder,
  };
}

export function withCatalogLease<T>(
  state: StateDatabase,
  context: RunContext,
  work: (scope: RunContext, confirm: ConfirmLease) => Promise<T>,
): Promise<T> {
  return withLease(leasesIn(state), DDL_LEASE, context, work);
}
