import { Refusal } from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import type { Load } from "./load.ts";
import type { StateStore } from "./state-store.ts";

/** A job's loads into one database differ in `table.target.*`, which need not be repeated while there is only one. */
export async function findLoad<Found extends Load>(
  state: StateStore<Found>,
  job: string,
  settings: Settings,
): Promise<Found | undefined> {
  const fitting: Found[] = [];
  for (const load of await state.listLoads(job)) if (await hasDestination(state, load, settings)) fitting.push(load);
  const asked = settings.remembered("destination");
  const exact = fitting.find((load) => new Settings(load.destination).differences("destination", asked).length === 0);
  if (exact || fitting.length <= 1) return exact ?? fitting[0];
  const describe = (load: Load): string =>
    Object.entries(load.destination)
      .map(([key, value]) => `--set ${key}=${value}`)
      .join(" ");
  throw new Refusal(
    `The job "${job}" has ${fitting.length} loads in this database.`,
    `Say which one you mean:\n  ${fitting.map(describe).join("\n  ")}`,
  );
}

/** A collection that the load does not have yet may still be given a table of its own. */
async function hasDestination(state: StateStore, load: Load, settings: Settings): Promise<boolean> {
  const differing = settings.differences("destination", load.destination);
  const named = new Settings(Object.fromEntries(differing.map(({ key, asked }) => [key, asked])));
  if (differing.length === 0) return true;
  if (named.has("table.target.schema") || named.has("table.target.table")) return false;
  const names = named.overriddenCollections();
  return !(await state.readCollections(load)).some(({ plan }) => names.includes(plan.name));
}
