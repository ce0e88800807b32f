import type { JobLog } from "./job-log.ts";
import type { SourceIdentity } from "./plan.ts";

/** What a job knows of its source, by which it can tell another. */
export interface KnownSource {
  job: string;
  source: SourceIdentity;
  /** Those that say what the job reads. */
  settings: Record<string, string>;
  /** Which collection each namespace meant; empty text after a drop. */
  uuids: Record<string, string>;
}

export function knownSourceOf({ plan, run, savedStream }: Pick<JobLog, "plan" | "run" | "savedStream">): KnownSource {
  return {
    job: plan.job,
    source: plan.source,
    settings: plan.settings,
    uuids: { ...run.uuids, ...savedStream?.uuids },
  };
}

/** The part of an address that says where the source is: its servers, or its path. */
export function locationOf(uri: string): string {
  if (uri.startsWith("file:")) return uri;
  return (/\/\/(?:[^/?]*@)?([^/?]*)/.exec(uri)?.[1] ?? "").toLowerCase().split(",").sort().join(",");
}
