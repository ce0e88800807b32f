import { createHash } from "node:crypto";
import { Refusal } from "../runtime/errors.ts";
import { MAX_JOB_NAME } from "./declarations/run-keys.ts";
import type { Settings } from "./settings.ts";

/** `migration.jobId`, or else the database's name, plus the collection's where just one is named. */
export function jobName(settings: Settings): string {
  const given = settings.get("migration.jobId");
  if (given !== undefined) return given;
  const database = settings.get("mongo.database");
  if (database === undefined) {
    throw new Refusal(
      "No job is named.",
      "Give --job NAME, or the source with its database: --from mongodb://host/db.",
    );
  }
  const [only, ...others] = new Set(settings.get("mongo.collection"));
  const name = only === undefined || others.length > 0 || only.includes("*") ? database : `${database}-${only}`;
  const legal = name.replace(/[^\w-]+/g, "_");
  if (legal === name && name.length <= MAX_JOB_NAME) return name;
  // The suffix keeps apart names that differ only in what was replaced or cut, such as a.b and a_b.
  const suffix = `-${createHash("sha256").update(name).digest("hex").slice(0, 8)}`;
  return legal.slice(0, MAX_JOB_NAME - suffix.length) + suffix;
}
