import type { JobLog, PathProfile } from "@mongo2yb/common/job";
import type { RunContext } from "@mongo2yb/common/runtime";
import { displayName, type LoadDesign, type LoadRequest } from "@mongo2yb/loader";

// What a user might not expect of the settings that they gave, said before it happens.

function listed(settings: [string, string][]): string {
  return settings.map(([key, value]) => `${key}=${value}`).join(", ");
}

/** A sentence to add to the question before a replay or restart; empty if no table is dropped. */
export function droppedTables({ load }: LoadDesign): string {
  const names = load.toEmpty.filter(({ drop }) => drop).map(displayName);
  return names.length > 0 ? ` It drops ${names.join(", ")}, with any columns, indexes and grants that you added.` : "";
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
