import { type JobLog, knownSourceOf } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { pause, type RunContext, type Task } from "@mongo2yb/common/runtime";
import {
  type Books,
  checkLoad,
  Destinations,
  displayName,
  evictedInUse,
  holdBackIndexes,
  isLoadedUpTo,
  type LoadDesign,
  type LoadRequest,
  prepareLoad,
  readCheckpoints,
  readCollections,
  refuseBrokenTopics,
  retryLetters,
  retryOrphans,
  unsafeReleaseWarning,
} from "@mongo2yb/loader";
import type { LoadOptions } from "../../library/types.ts";
import type { Invocation } from "../../wiring/invocation.ts";
import { sinceCutover } from "../differences.ts";
import { lostTables } from "../review.ts";
import { mentionSurprises } from "./consequences.ts";

const POLL_NEAR_END_MS = 15;
const POLL_MS = 200;
const NEAR_END_RECORDS = 50_000;
const LOOK_AT_PLAN_MS = 1000;
const LONGEST_RETRY_POLL_MS = 30_000;

/** Makes every refusal that the target can give, and asks what needs asking. Changes nothing. */
export async function considerLoad(
  call: Invocation<LoadOptions>,
  books: Books,
  request: LoadRequest,
): Promise<LoadDesign> {
  const warning = unsafeReleaseWarning(books.target.engine);
  if (warning) call.context.log("warn", warning);
  const design = await checkLoad(books, request);
  mentionSurprises(request, design, call.context);
  const destinations = new Destinations(books, design.load, design.settings);
  try {
    for (const { plan } of design.collections) await destinations.transformOf(plan.name);
  } finally {
    await destinations.close();
  }
  for (const { load, collection } of evictedInUse(design)) {
    const use = load.cutover ? `was cut over to the application at ${load.cutover.at}` : "follows its source into it";
    await call.confirm(
      `yugabyte.truncateTargetTable would delete all rows of ${displayName(collection.layout.tables[0])}, which ` +
        `belongs to the job "${load.job}". That job ${use}. Another table.target.schema would leave it alone.`,
    );
  }
  // A replay or restart has a question of its own.
  if (!request.reset && design.stored?.cutover && !design.load.cutover) {
    await call.confirm(`${sinceCutover(design.stored.cutover.at)}, and yugabyte.truncateTargetTable would empty them.`);
  }
  return design;
}

/** The owners whom `considerLoad` has asked about. */
export function evictableBy(considered: LoadDesign): string[] {
  return evictedInUse(considered).map(({ load }) => load.id);
}

/** What a load that applies changes does once, before it begins. */
export async function beginFollowing(
  { books, design: { load } }: Supervised,
  follow: boolean,
  context: RunContext,
): Promise<void> {
  await holdBackIndexes(books, load, context);
  for (const problem of follow ? await lostTables(books, load) : []) context.log("warn", problem);
}

/** Refuses if the topics lack records that this design still needs. */
export async function checkTopics(
  books: Books,
  transport: Transport,
  log: JobLog,
  { load }: LoadDesign,
): Promise<void> {
  await refuseBrokenTopics(transport, log, (await books.exist()) ? await readCheckpoints(books, load) : []);
}

export interface Supervised {
  books: Books;
  transport: Transport;
  log: JobLog;
  request: LoadRequest;
  design: LoadDesign;
}

/** What runs beside the loaders, once in each process. */
export function helpersOf(supervised: Supervised, follow: boolean): Task[] {
  return [keepTablesUpToDate(supervised), ...(follow ? [retryDueLetters(supervised)] : [])];
}

/** Whether the run has ended and the target has all that is in the topics. */
export async function isComplete({ books, transport, log, design }: Supervised): Promise<boolean> {
  if (!log.end) return false;
  await log.refresh();
  return isLoadedUpTo(
    await readCheckpoints(books, design.load),
    await transport.offsets(log.plan.collections, "end"),
    log,
  );
}

/** Makes tables for collections that join the job later, unless the load was replayed from elsewhere meanwhile. */
function keepTablesUpToDate({ books, log, request, design }: Supervised): Task {
  return async (context) => {
    for (let prepared = design.collections.length; !context.signal.aborted; ) {
      if (log.plan.collections.length > prepared) {
        await readCollections(books, design.load);
        const again = {
          ...request,
          plan: structuredClone(log.plan),
          uuids: knownSourceOf(log).uuids,
          settings: design.settings,
          reset: undefined,
        };
        prepared = (await prepareLoad(books, again, context)).collections.length;
      } else await log.changed.wait(context.signal, LOOK_AT_PLAN_MS);
    }
  };
}

/**
 * Waits until whichever loaders have loaded the run, and all else that was in the topics when it ended. Every parent
 * is there then, so it tries the rows again that a foreign key refused.
 */
export async function untilLoaded({ books, transport, log, design }: Supervised, context: RunContext): Promise<void> {
  while (!log.end && !context.signal.aborted) await log.changed.wait(context.signal);
  if (context.signal.aborted) return;
  // A sweep is written before the end, but to the other list.
  await log.refresh();
  const ends = await transport.offsets(log.plan.collections, "end");
  while (!context.signal.aborted) {
    const checkpoints = await readCheckpoints(books, design.load);
    if (isLoadedUpTo(checkpoints, ends, log)) return retryOrphans(books, design.load, design.settings, context);
    if (checkpoints.length === 0) await readCollections(books, design.load);
    const lag = checkpoints.reduce(
      (sum, { topic, partition, nextOffset }) => sum + Math.max(0, (ends[topic]?.[partition] ?? 0) - nextOffset),
      0,
    );
    await pause(lag < NEAR_END_RECORDS ? POLL_NEAR_END_MS : POLL_MS, context.signal);
  }
}

/** While following, tries dead letters again whenever they are due. */
function retryDueLetters({ books, design: { load, settings } }: Supervised): Task {
  const due = {
    afterSeconds: settings.get("deadLetters.retryMinutes") * 60,
    maxRetries: settings.get("deadLetters.maxRetries"),
  };
  return async (context) => {
    while (!context.signal.aborted) {
      await pause(Math.min(LONGEST_RETRY_POLL_MS, Math.max(POLL_MS, due.afterSeconds * 500)), context.signal);
      if (context.signal.aborted) return;
      const tried = await retryLetters(books, load, settings, due, context);
      if (tried > 0) context.log("debug", `Tried ${tried} dead letters again`);
    }
  };
}
