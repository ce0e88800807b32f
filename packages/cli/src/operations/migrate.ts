import { type JobLog, knownSourceOf } from "@mongo2yb/common/job";
import { awaitedLater, Refusal, type RunContext, type Task } from "@mongo2yb/common/runtime";
import { endRun, runExtractWorker } from "@mongo2yb/extractor";
import { type Books, checkLoad, type LoadDesign, type LoadRequest, prepareLoad } from "@mongo2yb/loader";
import type { JobResult, MigrateOptions } from "../library/types.ts";
import { DirectTransport, type Seat } from "../wiring/direct/transport.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { serveMetrics } from "../wiring/metrics.ts";
import { directSeats, type Role, type Thread, workerCount } from "../wiring/threads.ts";
import { inspect } from "./comparison.ts";
import { confirmRunAfterCutover } from "./running/after-cutover.ts";
import { closeLoad, reporterOf, reportFollowed } from "./running/closing.ts";
import { changeOfSource, effectsOfReset, forgottenSettings, stalenessOf } from "./running/consequences.ts";
import { startThreads, tasksOf } from "./running/crew.ts";
import { beginExtraction, considerExtraction, type Intent } from "./running/extracting.ts";
import {
  beginFollowing,
  checkTopics,
  considerLoad,
  evictableBy,
  helpersOf,
  isComplete,
  type Supervised,
  untilLoaded,
} from "./running/loading.ts";
import { runUntil, type Watched } from "./running/watching.ts";

interface Migration {
  call: Invocation<MigrateOptions>;
  intent: Intent;
  books: Books;
  considered: LoadDesign;
  threads: Record<Role, Thread[]>;
  feedMetrics: Watched["feedMetrics"];
}

/** The first extractor works on this thread, which has the driver loaded for planning anyway. */
export async function runMigrate(call: Invocation<MigrateOptions>): Promise<JobResult> {
  const { job, options, settings, connections, context } = call;
  const restart = options.restart === true;
  const feedMetrics = await serveMetrics(call);
  const workers = workerCount(settings);
  const threads = {
    loader: startThreads(call, "loader", workers),
    extractor: startThreads(call, "extractor", workers - 1),
  };
  if (settings.has("mongo.uri") && settings.has("mongo.database")) awaitedLater(connections.source());
  const [books, transport, log] = await Promise.all([connections.books(), connections.transport(), connections.log()]);

  // Every refusal comes before the first change.
  const { intent, design } = await consider(call, books, log);
  if (restart)
    await call.confirm(
      `--restart forgets the job "${job}" and empties the tables that it filled.${effectsOfReset(design)}${changeOfSource(log, design)}${forgottenSettings(log, design)}`,
    );
  if (!intent.draft) await confirmRunAfterCutover(call, books, design.load, intent.nextRun ?? log.run, true);

  const copy = (scope: RunContext): Promise<JobResult> =>
    copyAll({ call, intent, books, considered: design, threads, feedMetrics }, scope);
  return transport instanceof DirectTransport ? transport.exclusively(context, copy, restart) : copy(context);
}

async function consider(
  call: Invocation<MigrateOptions>,
  books: Books,
  log: JobLog,
): Promise<{ intent: Intent; design: LoadDesign }> {
  const restart = call.options.restart === true;
  const intent = await considerExtraction(call, log, restart);
  try {
    const design = await considerLoad(call, books, requestFor(intent, intent.draft ?? log, restart));
    const { transport } = intent.extraction;
    await (intent.draft
      ? transport.checkTopics(intent.draft.plan.collections)
      : checkTopics(books, transport, log, design));
    return { intent, design };
  } catch (error) {
    if (!(error instanceof Refusal) || !intent.draft || restart) throw error;
    // Another process may have planned the job and begun to load it while we drafted a plan of our own.
    await log.refresh();
    if (!log.hasPlan) throw error;
    return consider(call, books, log);
  }
}

function requestFor(
  { extraction }: Intent,
  { plan, run }: Pick<JobLog, "plan" | "run">,
  restart: boolean,
): LoadRequest {
  const { settings, transport, follow, log } = extraction;
  const hasChanges = follow || (!restart && log.stream !== undefined);
  return {
    plan,
    run: run.number,
    uuids: knownSourceOf({ plan, run, savedStream: log.hasPlan && log.plan === plan ? log.savedStream : undefined })
      .uuids,
    transport: transport.kind,
    settings,
    follow: hasChanges,
    reset: restart ? "restart" : undefined,
  };
}

/** Publishes the plan or begins the run that is due, and prepares the tables. */
async function begin({ call, intent, books, considered }: Migration, context: RunContext): Promise<Supervised> {
  const { extraction, draft } = intent;
  const { transport } = extraction;
  const restart = call.options.restart === true;
  await extraction.log.refresh();
  if (restart) {
    await transport.remove(extraction.log.hasPlan ? extraction.log.plan.collections.map(({ topic }) => topic) : []);
    extraction.log = await call.connections.log();
  }
  const { log } = extraction;
  const planned = (): LoadRequest => ({ ...requestFor(intent, log, restart), evictable: evictableBy(considered) });
  // While no other job can claim the tables, so that one which started in the same instant is refused with no plan left.
  const publish = async (scope: RunContext): Promise<LoadRequest> => {
    await log.refresh();
    if (draft && !log.hasPlan) await checkLoad(books, requestFor(intent, draft, restart));
    await beginExtraction(call, intent, scope);
    return planned();
  };
  if (!draft) await beginExtraction(call, intent, context);
  const design = await prepareLoad(books, draft ? publish : planned(), context);
  extraction.settings = extraction.settings.withRemembered({ "cdc.deletes": design.load.deletes });
  if (!draft) await inspect({ ...extraction, stored: { books, ...design } }, {}, context);
  return { books, transport, log, request: planned(), design };
}

async function copyAll(migration: Migration, context: RunContext): Promise<JobResult> {
  const { call, intent, threads, feedMetrics } = migration;
  const { extraction } = intent;
  const { job, transport, follow } = extraction;
  const supervised = await begin(migration, context);
  const { log, design } = supervised;
  if (supervised.request.follow) await beginFollowing(supervised, follow, context);
  const staleness = !follow && log.end && !intent.nextRun ? stalenessOf(log) : null;
  if (staleness) context.log("warn", staleness);
  const alreadyComplete = !follow && (await isComplete(supervised));
  const reporter = reporterOf(supervised);
  if (!alreadyComplete) {
    const seats = transport instanceof DirectTransport ? directSeats(threads.loader.length) : undefined;
    if (transport instanceof DirectTransport) transport.seatExtractor(seats?.extractor[0] as Seat, log);
    const extractors = [
      runExtractWorker.bind(undefined, extraction),
      ...tasksOf(threads.extractor, extraction.settings, { job, follow }, seats?.extractor.slice(1)),
    ];
    const workers: Task[] = [
      ...(follow || !log.end ? extractors : []),
      ...tasksOf(threads.loader, design.settings, { job, follow, load: design.load }, seats?.loader),
      ...helpersOf(supervised, follow),
    ];
    const goals: Task = async (scope) => {
      await endRun(extraction, scope);
      await untilLoaded(supervised, scope);
    };
    await runUntil(call, { log, transport, reporter, feedMetrics, follow }, workers, goals, context);
  }
  return follow
    ? reportFollowed(supervised)
    : { ...(await closeLoad(supervised, alreadyComplete, context)), staleness };
}
