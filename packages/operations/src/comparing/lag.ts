import { groupOfExtractors, type JobLog } from "@mongo2yb/common/job";
import type { Transport, Version } from "@mongo2yb/common/records";
import { pause, type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { DocumentSource } from "@mongo2yb/extractor";
import type { OpenLoad } from "@mongo2yb/loader";

const POLL_MS = 50;
const CHECK_MEMBERS_EVERY_MS = 1000;
/** Long enough for a group that is rebalancing, or a process that is just starting. */
const EMPTY_GROUP_MS = 4000;

/** Without the brokers we cannot see the lag, and give the loaders this long. */
const BLIND_WAIT_MS = 2000;

/** A job from its log to its load. */
export interface Pipeline {
  log: JobLog;
  transport: Transport;
  open: OpenLoad;
}

/** Waits for a condition that a group's members bring about. False if the group stays empty. */
async function whileMembersRemain(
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
    else if (checkedAt - seenAt >= EMPTY_GROUP_MS) return false;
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
  return whileMembersRemain(transport, groupOfExtractors(log.plan.job), isPublished, context);
}

/** Waits until all that is in the topics now is in the target. False if no loader is at work. */
export async function untilApplied({ log, transport, open }: Pipeline, context: RunContext): Promise<boolean> {
  await log.refresh();
  const ends = await transport.offsets(log.plan.collections, "end");
  return whileMembersRemain(transport, open.load.group, () => open.isLoadedUpTo(ends, log), context);
}

/** For a job that follows changes: a function that waits until the target has those made up to now. */
export function lagWaiter(
  pipeline: Pipeline | undefined,
  source: DocumentSource,
): (context: RunContext) => Promise<void> {
  if (!pipeline) return (context) => pause(BLIND_WAIT_MS, context.signal);
  const extractors = groupOfExtractors(pipeline.log.plan.job);
  let isFlowing = true;
  return async (context) => {
    if (isFlowing && (await pipeline.transport.members(extractors)).length > 0) {
      await untilPublished(pipeline, await source.currentVersion(context), context);
    }
    isFlowing &&= await untilApplied(pipeline, context);
  };
}
