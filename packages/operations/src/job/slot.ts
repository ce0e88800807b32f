// The replication slot of a job that follows an SQL source. One that is forgotten fills the server's disk.

import type { SlotStatus } from "@mongo2yb/common/api";
import { dropStatements, groupOfExtractors, type JobLog, slotName } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Mongo2ybError, Refusal } from "@mongo2yb/common/runtime";
import { isSqlSource } from "@mongo2yb/common/settings";
import type { ReplicationSlot } from "@mongo2yb/extractor";
import type { Invocation } from "../invocation/invocation.ts";

function mayHaveSlot(log: JobLog): boolean {
  return log.hasPlan && log.run.needsFeed === true;
}

/** By the address that is given, or else by the one that the job remembers. `isElsewhere` says that the given one is of another source. */
async function slotOfJob(
  { job, settings, connections }: Invocation,
  { plan }: JobLog,
  isElsewhere = false,
): Promise<ReplicationSlot | undefined> {
  const address =
    isSqlSource(settings) && settings.get("mongo.database") === plan.source.database && !isElsewhere
      ? settings
      : settings.with({ "source.url": plan.source.uri });
  return (await connections.forJob(job).source(address.withRemembered(plan.settings))).slotOf?.(plan);
}

/** Gives a way to look at it. That gives null if there is none, or if the source does not answer. */
export async function slotWatcher(call: Invocation, log: JobLog): Promise<() => Promise<SlotStatus | null>> {
  const unknown = (error: unknown): undefined => {
    if (!(error instanceof Mongo2ybError)) throw error;
    call.context.log("warn", `Cannot look at the replication slot. ${error.message}`);
  };
  const slot = mayHaveSlot(log) ? await slotOfJob(call, log).catch(unknown) : undefined;
  return async () => {
    if (!slot) return null;
    const { isActive = false, isLost = !log.awaitsFeed, retainedBytes = null } = (await slot.state(call.context)) ?? {};
    return { name: slotName(log.plan.job, log.plan.id), isActive, isLost, retainedBytes };
  };
}

/** Returns its name if it was there. If the source is gone for good, the job must still be able to go, so that is a `note`. */
async function dropSlot(
  call: Invocation,
  log: JobLog,
  isElsewhere = false,
): Promise<{ dropped?: string; note?: string }> {
  if (!mayHaveSlot(log)) return {};
  const name = slotName(log.plan.job, log.plan.id);
  try {
    return (await (await slotOfJob(call, log, isElsewhere))?.drop(call.context)) ? { dropped: name } : {};
  } catch (error) {
    if (!(error instanceof Mongo2ybError) || error.code === "interrupted") throw error;
    const cause = `The replication slot ${name} cannot be dropped. ${error.message.split("\n")[0]}`;
    if (!call.settings.has("source.url")) throw new Refusal(cause, "Add --from, with the source's login.");
    return {
      note: `${cause}. It fills the source's disk until you run there: ${dropStatements(name)}`,
    };
  }
}

/** Deletes the job's topics, groups and slot. The slot goes first, as only the job log knows of it, unless the job may be running, which the transport refuses. */
export async function removeJob(
  call: Invocation,
  log: JobLog,
  isElsewhere = false,
): Promise<Awaited<ReturnType<Transport["remove"]>> & { dropped?: string; note?: string }> {
  const transport = await call.connections.transport();
  const mayRun =
    mayHaveSlot(log) && transport.kind === "kafka" && (await transport.members(groupOfExtractors(call.job))).length > 0;
  const early = mayRun ? undefined : await dropSlot(call, log, isElsewhere);
  const removed = await transport.remove(log.hasPlan ? log.plan.collections.map(({ topic }) => topic) : []);
  return { ...removed, ...(early ?? (await dropSlot(call, log, isElsewhere))) };
}
