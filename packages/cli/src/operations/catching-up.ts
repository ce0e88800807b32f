import { groupOfExtractors, type JobLog } from "@mongo2yb/common/job";
import type { Transport, Version } from "@mongo2yb/common/records";
import { pause, type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import { type Books, isLoadedUpTo, type Load, readCheckpoints } from "@mongo2yb/loader";

const POLL_MS = 50;
const CHECK_MEMBERS_EVERY_MS = 1000;
/** Long enough for a group that is rebalancing, or a process that is just starting. */
const DESERTED_AFTER_MS = 4000;

export interface Pipeline {
  log: JobLog;
  transport: Transport;
  books: Books;
  load: Load;
}

/** Waits for a condition that a group's members bring about. False if the group stays empty. */
async function whileStaffed(
  transport: Transport,
  group: string,
  condition: () => Promise<boolean>,
  context: RunContext,
): Promise<boolean> {
  let seenAt = performance.now();
  let checkedAt = seenAt;
  while (!(await condition())) {
    await pause(POLL_MS, context.signal);
    stopIfAsked(context);
    if (performance.now() - checkedAt < CHECK_MEMBERS_EVERY_MS) continue;
    checkedAt = performance.now();
    if ((await transport.members(group)).length > 0) seenAt = checkedAt;
    else if (checkedAt - seenAt >= DESERTED_AFTER_MS) return false;
  }
  return true;
}

/** Waits until the run has ended and every change up to `time` is published. False if no extractor is at work. */
export function untilPublished(
  { log, transport }: Pipeline,
  time: Version | undefined,
  context: RunContext,
): Promise<boolean> {
  const isPublished = async (): Promise<boolean> => {
    await log.refresh();
    return (
      log.end !== undefined &&
      (time === undefined || log.run.version >= time || (log.stream?.publishedUpTo ?? "") >= time)
    );
  };
  return whileStaffed(transport, groupOfExtractors(log.plan.job), isPublished, context);
}

/** Waits until all that is in the topics now is in the target. False if no loader is at work. */
export async function untilApplied({ log, transport, books, load }: Pipeline, context: RunContext): Promise<boolean> {
  await log.refresh();
  const ends = await transport.offsets(log.plan.collections, "end");
  return whileStaffed(
    transport,
    load.group,
    async () => isLoadedUpTo(await readCheckpoints(books, load), ends, log),
    context,
  );
}
