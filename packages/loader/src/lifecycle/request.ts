import { randomBytes } from "node:crypto";
import { followsChanges, groupOfLoaders, type JobLog, knownSourceOf, type PlannedJob } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { LoadRequest } from "../load-target.ts";
import { type Load, refuseEnded, refuseOtherMapping, settingsOf } from "../state/load.ts";

export function requestLoad(
  job: PlannedJob & Partial<Pick<JobLog, "savedStream">>,
  rest: Pick<LoadRequest, "transport" | "settings" | "follow" | "reset" | "profiles">,
): LoadRequest {
  const { plan, run, savedStream } = job;
  return { plan, run: run.number, uuids: knownSourceOf({ plan, run, savedStream }).uuids, ...rest };
}

/**
 * The load that a request asks for, given the one that is stored: the same, or its next epoch. Refuses to mix up plans
 * or mappings. `mayReplacePlan` lets a load of an earlier plan be begun afresh without a replay or restart.
 */
export function nextLoad(
  request: LoadRequest,
  stored: Load | undefined,
  mayReplacePlan: boolean,
): { load: Load; settings: Settings; isReset: boolean } {
  const { plan, run, transport, follow } = request;
  const isOutdated = stored !== undefined && stored.planId !== plan.id;
  if (isOutdated && !request.reset && !mayReplacePlan) throw otherPlan(stored, transport);
  const isReset = stored !== undefined && (request.reset !== undefined || isOutdated);
  const continued = isReset ? undefined : stored;
  if (stored && (continued || stored.cutover?.fallback === "recording")) refuseEnded(stored);
  if (continued) refuseOtherMapping(continued, request.settings);
  const settings = stored && request.reset !== "restart" ? settingsOf(stored, request.settings) : request.settings;
  const id = stored?.id ?? randomBytes(4).toString("hex");
  // A collection that joins later may have been given its own table only now.
  const named = Object.entries(settings.remembered("destination")).filter(
    ([key]) => !continued || key.startsWith("collection."),
  );
  const load: Load = {
    id,
    epoch: continued?.epoch ?? (stored?.epoch ?? 0) + 1,
    job: plan.job,
    planId: plan.id,
    transport,
    source: plan.source,
    sourceSettings: plan.settings,
    destination: { ...continued?.destination, ...Object.fromEntries(named) },
    mapping: continued?.mapping ?? settings.remembered("mapping"),
    deletes: settings.get("cdc.deletes"),
    group: settings.get("kafka.groupId") ?? stored?.group ?? groupOfLoaders(plan.job, id),
    run,
    followed: followsChanges({ follow, load: continued }),
    ...(continued?.cutover && { cutover: continued.cutover }),
  };
  return { load, settings, isReset };
}

/** For a load whose tables have changes that only they have. */
export const UNDO_ALTERATION =
  "The way back needs the tables and columns by the names that they had at the cutover. Put that back, then run the same command again; the changes are still recorded.";

/** The way to fill the tables again depends on whether there are topics to replay. */
export function reloadAdvice(transport: Transport["kind"]): string {
  const restart = "copy afresh with `mongo2yb migrate --restart`";
  return transport === "kafka"
    ? `Load the topics again with \`mongo2yb load --replay\`, or ${restart}.`
    : `To go on, ${restart}.`;
}

function otherPlan(stored: Load, transport: Transport["kind"]): Refusal {
  if (stored.transport !== transport) {
    const [was, fix] =
      stored.transport === "kafka" ? ["through Kafka", "Add --brokers"] : ["without Kafka", "Leave out --brokers"];
    return new Refusal(
      `The job "${stored.job}" was loaded ${was}.`,
      `${fix} to go on with it, or copy afresh with \`mongo2yb migrate --restart\`.`,
    );
  }
  return new Refusal(
    `The tables of the job "${stored.job}" hold rows from an earlier plan: its topics were made anew since.`,
    reloadAdvice(transport),
  );
}
