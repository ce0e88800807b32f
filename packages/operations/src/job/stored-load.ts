import type { JobLog, KnownSource } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import { type LoadedCollection, OpenLoad } from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import { jobsThere } from "./unknown-job.ts";

/** The load that a command is about, which the target alone knows all of. */
export async function openStoredLoad(call: Invocation): Promise<{ open: OpenLoad; collections: LoadedCollection[] }> {
  const { job, settings, connections } = call;
  const target = await connections.target();
  const open = await OpenLoad.find(target, job, settings);
  if (open) return { open, collections: await open.requirePrepared(settings) };
  throw new Refusal(
    `The target ${target.address} holds no load of a job "${job}". ${await jobsThere(call, "target")}`,
    "Check --job, --to and table.target.*, or run `mongo2yb migrate` first.",
  );
}

/** The job's log, if the command was told where that is. */
export async function logOfLoad({ connections }: Invocation, { load }: OpenLoad): Promise<JobLog | undefined> {
  if (connections.hasBrokers !== (load.transport === "kafka")) return undefined;
  const log = await connections.log();
  return log.hasPlan && log.plan.id === load.planId ? log : undefined;
}

export function knownSourceOfLoad(
  { job, source, sourceSettings: settings }: OpenLoad["load"],
  collections: LoadedCollection[],
): KnownSource {
  return {
    job,
    source,
    settings,
    uuids: Object.fromEntries(collections.map(({ plan, uuid }) => [plan.namespace, uuid ?? ""])),
  };
}
