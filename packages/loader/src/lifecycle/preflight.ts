import type { RunContext } from "@mongo2yb/common/runtime";
import type { LoadPreflight, LoadRequest, LoadTarget } from "../load-target.ts";
import { Destinations } from "../writing/destination.ts";

/** Makes every refusal that the target can give, and asks what needs asking. Changes nothing. */
export async function preflightLoad(
  target: LoadTarget,
  request: LoadRequest,
  confirm: (consequence: string) => Promise<void>,
  context: RunContext,
): Promise<LoadPreflight> {
  if (target.warning) context.log("warn", target.warning);
  const preflight = await target.preflight(request);
  mentionSurprises(preflight, context);
  const destinations = new Destinations(target, preflight.load, preflight.settings);
  try {
    for (const { plan } of preflight.collections) await destinations.transformOf(plan.name);
  } finally {
    await destinations.close();
  }
  for (const consequence of preflight.consequences) await confirm(consequence);
  return preflight;
}

/** Settings that act though they were not given now, and those that were given but seem to name nothing. */
function mentionSurprises({ request, load, settings, warnings }: LoadPreflight, context: RunContext): void {
  const given = request.settings.remembered("mapping");
  const kept = Object.entries(load.mapping).flatMap(([key, value]) => (key in given ? [] : [`${key}=${value}`]));
  if (request.reset === "replay" && kept.length > 0) {
    context.log("info", `The replay keeps ${kept.join(", ")}; \`--set KEY=\` drops one`);
  }
  for (const name of settings.overriddenCollections()) {
    if (request.plan.collections.some((collection) => collection.name === name)) continue;
    context.log("warn", `The settings collection.${name}.* have no effect now: the job has no such collection`);
  }
  for (const warning of warnings) context.log("warn", warning);
}
