import { hostsOf, type JobLog, type PathProfile, type SourceIdentity } from "@mongo2yb/common/job";
import type { RunContext } from "@mongo2yb/common/runtime";
import { displayName, type LoadDesign, type LoadRequest } from "@mongo2yb/loader";
import { duration } from "../../terminal/text.ts";
import { dataAsOf } from "../../wiring/reporter.ts";
import { sinceCutover } from "../differences.ts";

// What a user might not expect of the settings that they gave, said before it happens.

function listed(settings: [string, string][]): string {
  return settings.map(([key, value]) => `${key}=${value}`).join(", ");
}

/** Sentences to add to the question before a replay or restart; empty if it does no more than empty its own tables. */
export function effectsOfReset({ load, stored }: LoadDesign): string {
  const dropped = load.toEmpty.filter(({ drop }) => drop).map(displayName);
  const shared = (load.toClear ?? []).map(({ tables }) => displayName(tables[0]));
  const effects = [
    stored?.cutover &&
      `${sinceCutover(stored.cutover.at)}: all that it has written to ${shared.length > 0 ? "this job's rows" : "them"} is lost.`,
    dropped.length > 0 && `It drops ${dropped.join(", ")}, with any columns, indexes and grants that you added.`,
    shared.length > 0 && `The rows from elsewhere in ${shared.join(", ")} stay.`,
  ];
  return effects.map((effect) => (effect ? ` ${effect}` : "")).join("");
}

/** Likewise if the job has been reading another source, which happens when two databases have one name. */
export function changeOfSource(log: JobLog, { load, stored }: LoadDesign): string {
  const describe = ({ database, uri }: SourceIdentity): string => `${database} at ${hostsOf(uri)}`;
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
    `MongoDB was not read: the job "${log.plan.job}" had read it before, so the data is ${age} old, as of ` +
    `${asOf.toISOString()}. Add --catch-up to read it again.`
  );
}

/** Likewise for the settings that a restart forgets, because they were not given again. */
export function forgottenSettings(log: JobLog, { stored, settings }: LoadDesign): string {
  const before = { ...(log.hasPlan && log.plan.settings), ...stored?.destination, ...stored?.mapping };
  const now = { ...settings.remembered("source"), ...settings.remembered("reading"), ...settings.given };
  const forgotten = Object.entries(before).filter(([key]) => !(key in now));
  return forgotten.length > 0
    ? ` These settings no longer apply unless you give them again: ${listed(forgotten)}.`
    : "";
}

function isProfiled(profile: PathProfile | undefined, [name, ...rest]: string[]): boolean {
  if (name === undefined || !profile) return profile !== undefined;
  return (
    profile.moreFields === true ||
    isProfiled(
      profile.fields?.find((field) => field.name === name),
      rest,
    )
  );
}

/** Settings that act though they were not given now, and those that were given but seem to name nothing. */
export function mentionSurprises(
  request: LoadRequest,
  { load, settings, changed }: LoadDesign,
  context: RunContext,
): void {
  const given = request.settings.remembered("mapping");
  const kept = Object.entries(load.mapping).filter(([key]) => !(key in given));
  if (request.reset === "replay" && kept.length > 0)
    context.log("info", `The replay keeps ${listed(kept)}; \`--set KEY=\` drops one`);
  for (const name of settings.overriddenCollections()) {
    if (request.plan.collections.some((collection) => collection.name === name)) continue;
    context.log("warn", `The settings collection.${name}.* have no effect now: the job has no such collection`);
  }
  for (const { plan, layout } of changed) {
    const [root] = layout.tables;
    if (!root.createdByUs || layout.transformed || plan.profile.evidence === "skip" || plan.profile.documents === 0)
      continue;
    for (const { name, source } of root.columns) {
      if (source.from !== "field" || (source.path && isProfiled(plan.profile.root, source.path))) continue;
      context.log(
        "warn",
        `No document seen in ${plan.namespace} has a field for the declared column ${name}; check its spelling`,
      );
    }
  }
}
