import { isGroupOfJob, knownSourceOf, slotName } from "@mongo2yb/common/job";
import { isSqlSource } from "@mongo2yb/common/settings";
import type { Invocation } from "../invocation/invocation.ts";
import { removeJob } from "../job/slot.ts";
import { checkGivenSource } from "../job/source-check.ts";
import { knownSourceOfLoad } from "../job/stored-load.ts";
import { jobsThere } from "../job/unknown-job.ts";

export interface CleanResult {
  job: string;
  topics: string[];
  groups: string[];
  /** The replication slots that were dropped, each with its publication. */
  slots: string[];
  /** The loads whose bookkeeping was deleted; null without a target. */
  loads: number | null;
  /** What may be left, for lack of an address. */
  notes: string[];
}

export async function runClean(call: Invocation): Promise<CleanResult> {
  const { job, connections, context, confirm } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  const target = connections.hasTarget ? await connections.target() : undefined;
  const loads = (await target?.state.listLoads(job)) ?? [];
  const [first] = loads;
  if (log.hasPlan) await checkGivenSource(call, knownSourceOf(log));
  else if (target && first)
    await checkGivenSource(call, knownSourceOfLoad(first, await target.state.readCollections(first)));
  const registered = log.hasPlan && log.plan.collections.some(({ schemaId }) => schemaId !== undefined);
  await confirm(
    `This deletes the topics, groups, checkpoints, dead letters and any replication slot of the job "${job}". The migrated tables stay.${loads.some(({ cutover }) => cutover?.fallback === "recording") ? " It also ends the way back: changes that MongoDB lacks never reach it." : ""}`,
  );

  const remove = async (): Promise<CleanResult> => {
    const { dropped, note, ...removed } = await removeJob(call, log);
    const slots = dropped ? [dropped] : [];

    const notes = note ? [note] : [];
    if (target) {
      for (const load of loads) {
        const recording = target.recordingOf?.(load, [], call.settings);
        if (await recording?.end(context)) slots.push(slotName(job, load.id));
        await target.deleteLoad(load, context);
      }
      await target.state.jobLog(job).remove();
      if ((await target.savedRows.count(job)) > 0)
        notes.push(`The rows that its repairs took stay in ${target.savedRows.table}.`);
    } else notes.push("No target was given, so its bookkeeping stays. Run clean again with --to.");
    if (transport.kind === "direct" && loads.some((load) => load.transport === "kafka")) {
      notes.push("The job ran through Kafka, and its topics stay. Run clean again with --brokers.");
    }
    for (const group of new Set(loads.map((load) => load.group))) {
      if (!isGroupOfJob(job, group)) notes.push(`The group ${group} stays, since kafka.groupId named it.`);
    }
    if (!log.hasPlan && !first) notes.push(await jobsThere(call, connections.hasBrokers ? "brokers" : "target"));
    if (!log.hasPlan && isSqlSource(call.settings))
      notes.push(...((await (await connections.source()).findIdleSlots?.(context)) ?? []));
    if (registered) notes.push("The job's subjects stay in the schema registry.");
    return { job, ...removed, slots, loads: target ? loads.length : null, notes };
  };
  return log.hasPlan ? transport.exclusively(context, remove, true) : remove();
}
