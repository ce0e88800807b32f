import { type JobLog, locationOf, type SourceIdentity } from "@mongo2yb/common/job";
import { duration } from "@mongo2yb/common/runtime";
import { type LoadPreflight, sinceCutover } from "@mongo2yb/loader";
import { dataAsOf } from "../reporting/reporter.ts";

// What a user might not expect of a command, said before it happens.

/** Sentences to add to the question before a replay or restart; empty if it does no more than empty its own tables. */
export function effectsOfReset({ stored, dropped, shared }: LoadPreflight): string {
  const effects = [
    stored?.cutover &&
      `${sinceCutover(stored.cutover)}: all that it has written to ${shared.length > 0 ? "this job's rows" : "them"} is lost.`,
    dropped.length > 0 && `It drops ${dropped.join(", ")}, with any columns, indexes and grants that you added.`,
    shared.length > 0 && `The rows from elsewhere in ${shared.join(", ")} stay.`,
  ];
  return effects.map((effect) => (effect ? ` ${effect}` : "")).join("");
}

/** A sentence for that question if the job has been reading another source, which happens when two databases have one name. */
export function changeOfSource(log: JobLog, { load, stored }: LoadPreflight): string {
  const describe = ({ database, uri }: SourceIdentity): string => `${database} at ${locationOf(uri)}`;
  const before = describe(log.hasPlan ? log.plan.source : (stored ?? load).source);
  return before === describe(load.source)
    ? ""
    : ` The job copied ${before}, and would now copy ${describe(load.source)}.`;
}

/** Running a job again looks like a new copy, above all into a new target, but goes by what the job read before. */
export function stalenessOf(log: JobLog): string {
  const asOf = dataAsOf(log);
  const age = duration(Math.max(0, Math.round((Date.now() - asOf.getTime()) / 1000)));
  return (
    `${log.plan.sourceKind ? "The source" : "MongoDB"} was not read: the job "${log.plan.job}" had read it before, so the data is ${age} old, as of ` +
    `${asOf.toISOString()}. Add --catch-up to read it again.`
  );
}

/** A sentence for that question too, about the settings that a restart forgets, because they were not given again. */
export function forgottenSettings(log: JobLog, { stored, settings }: LoadPreflight): string {
  const before = { ...(log.hasPlan && log.plan.settings), ...stored?.destination, ...stored?.mapping };
  const now = { ...settings.remembered("source"), ...settings.remembered("reading"), ...settings.given };
  const forgotten = Object.entries(before).filter(([key]) => !(key in now) && key !== "mongo.database");
  return forgotten.length > 0
    ? ` These settings no longer apply unless you give them again: ${forgotten.map(([key, value]) => `${key}=${value}`).join(", ")}.`
    : "";
}
