import type { JobLog } from "./job-log.ts";

/**
 * Whether a job follows changes. It does from the moment that one of its commands is asked to, and for good: its topics
 * then hold changes, which every later load applies. Each caller gives the signs that it can see.
 */
export function followsChanges(signs: {
  /** This command was given `--follow`. */
  follow?: boolean;
  log?: Pick<JobLog, "stream"> | undefined;
  load?: { followed: boolean } | undefined;
}): boolean {
  return signs.follow === true || signs.log?.stream !== undefined || signs.load?.followed === true;
}
