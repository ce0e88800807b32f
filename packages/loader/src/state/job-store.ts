import type { JobStore } from "@mongo2yb/common/direct";
import { processHolding, withLease } from "./lease.ts";
import type { StateStore } from "./state-store.ts";

/** Without Kafka, the target keeps the job's log, and a lease lets one process run the job at a time. */
export function jobStoreIn(state: StateStore, job: string): JobStore {
  const lease = { name: `job ${job}`, purpose: `running the job "${job}"` };
  return {
    log: state.jobLog(job),
    async exclusively(context, work, onlyIfIdle) {
      await state.create();
      return withLease(state.leases, { ...lease, onlyIfIdle }, context, work);
    },
    runningProcess: () => processHolding(state.leases, lease.name),
  };
}
