import { closest, distance } from "fastest-levenshtein";
import { DECLARATIONS } from "./declarations/index.ts";
import { OTHER_NAMES } from "./keys.ts";
import type { Entry } from "./properties-file.ts";

const PREFIX = "MONGO2YB_";

function environmentName(key: string): string {
  return PREFIX + key.replaceAll(".", "_").toUpperCase();
}

export function readEnvironment(env: Readonly<Record<string, string | undefined>>, notices: string[]): Entry[] {
  // Comparing without underscores accepts MONGO_BATCH_SIZE beside MONGO_BATCHSIZE.
  const fold = (name: string): string => name.replaceAll("_", "").toUpperCase();
  const keys = new Map([...DECLARATIONS.keys(), ...OTHER_NAMES.keys()].map((key) => [fold(environmentName(key)), key]));
  const entries: Entry[] = [];
  for (const [name, text] of Object.entries(env)) {
    // Compose and CI systems pass a variable that nobody set as an empty one.
    if (!name.startsWith(PREFIX) || !text) continue;
    const key = keys.get(fold(name));
    if (key !== undefined) {
      entries.push({ key, text, place: () => ` (from ${name})` });
      continue;
    }
    const nearest = closest(name, [...keys.values()].map(environmentName));
    const hint = distance(name, nearest) <= 3 ? ` Did you mean ${nearest}?` : "";
    notices.push(`The environment variable ${name} is not a setting, and has no effect.${hint}`);
  }
  return entries;
}
