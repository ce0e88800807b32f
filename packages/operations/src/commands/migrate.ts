import type { JobResult, MigrateOptions } from "@mongo2yb/common/api";
import { followsChanges, type JobLog, locationOf, type PlannedJob } from "@mongo2yb/common/job";
import type { WorkerRole } from "@mongo2yb/common/records";
import { awaitedLater, Refusal, type RunContext, type Task } from "@mongo2yb/common/runtime";
import { isMongoUrl } from "@mongo2yb/common/settings";
import {
  beginExtraction,
  type Extraction,
  type ExtractionPreflight,
  endRun,
  inspectSource,
  preflightExtraction,
  runExtractWorker,
} from "@mongo2yb/extractor";
import {
  type LoadPreflight,
  type LoadRequest,
  LoadSupervisor,
  type LoadTarget,
  OpenLoad,
  preflightLoad,
  requestLoad,
} from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import { outputFile } from "../invocation/output-file.ts";
import { openExtraction } from "../job/extraction.ts";
import { removeJob } from "../job/slot.ts";
import { profilesFromSource } from "../job/source-sample.ts";
import { serveMetrics } from "../reporting/metrics.ts";
import { Reporter } from "../reporting/reporter.ts";
import { finalResult } from "../reporting/review.ts";
import { confirmRunAfterCutover } from "../running/after-cutover.ts";
import { changeOfSource, effectsOfReset, forgottenSettings, stalenessOf } from "../running/consequences.ts";
import { runUntil } from "../running/run-until.ts";
import { startThreads, type Thread, tasksOf, workerCount } from "../running/threads.ts";

/** What a migration is going to do, on both sides. */
interface Preflight {
  extraction: Extraction;
  extracting: ExtractionPreflight;
  loading: LoadPreflight;
}

/** The first extractor works on this thread, which has the driver loaded for planning anyway. */
export async function runMigrate(call: Invocation<MigrateOptions>): Promise<JobResult> {
  const { job, options, settings, connections, context } = call;
  const restart = options.restart === true;
  const todoFile = outputFile(call, "--todo", options.todo);
  const feedMetrics = await serveMetrics(call);
  const workers = workerCount(settings);
  const threads = {
    loader: startThreads(call, "loader", workers),
    extractor: startThreads(call, "extractor", workers - 1),
  };
  // Any other source is opened with what the job remembers.
  if (isMongoUrl(settings.get("source.url") ?? "") && settings.has("mongo.database"))
    awaitedLater(connections.source());
  const [target, transport, log] = await Promise.all([
    connections.target(),
    connections.transport(),
    connections.log(),
  ]);

  // Every refusal comes before the first change.
  const preflight = await preflightBoth(call, target, log);
  const { extraction, extracting, loading } = preflight;
  if (restart) {
    const effects = effectsOfReset(loading) + changeOfSource(log, loading) + forgottenSettings(log, loading);
    await call.confirm(`--restart forgets the job "${job}" and empties the tables that it filled.${effects}`);
  }
  if (!extracting.newJob) {
    await confirmRunAfterCutover(
      call,
      new OpenLoad(target, loading.load, loading.settings),
      extracting.nextRun ?? log.run,
      true,
    );
  }

  const copy = async (scope: RunContext): Promise<JobResult> => {
    const supervisor = await begin(call, target, preflight, scope);
    const { log, follow } = extraction;
    const isServer = extraction.source.kind === "server" || extraction.source.kind === "sql";
    const staleness = !follow && isServer && log.end && !extracting.nextRun ? stalenessOf(log) : null;
    if (staleness) scope.log("warn", staleness);
    const watched = {
      log,
      transport,
      reporter: new Reporter(log, transport, supervisor.open.progress()),
      feedMetrics,
      follow,
      open: supervisor.open,
    };
    const alreadyComplete = await supervisor.begin(scope);
    const goals: Task = async (inner) => {
      await endRun(extraction, inner);
      await supervisor.untilLoaded(inner);
    };
    if (!alreadyComplete) await runUntil(call, watched, workersOf(extraction, supervisor, threads), goals, scope);
    return { ...(await finalResult(supervisor, watched, alreadyComplete, todoFile, scope)), staleness };
  };
  return transport.exclusively(context, copy, restart);
}

async function preflightBoth(call: Invocation<MigrateOptions>, target: LoadTarget, log: JobLog): Promise<Preflight> {
  const { options, confirm, context } = call;
  const restart = options.restart === true;
  const extraction = await openExtraction(call, log, restart);
  const extracting = await preflightExtraction(extraction, { restart, catchUp: options.catchUp === true }, context);
  const { newJob } = extracting;
  try {
    const request = {
      ...requestFor(extraction, newJob ?? log, restart),
      profiles: profilesFromSource(extraction, context),
    };
    const loading = await preflightLoad(target, request, confirm, context);
    if (newJob) await extraction.transport.checkTopics(newJob.plan.collections);
    else await new OpenLoad(target, loading.load, loading.settings).refuseBrokenTopics(extraction.transport, log);
    return { extraction, extracting, loading };
  } catch (error) {
    if (!(error instanceof Refusal) || !newJob || restart) throw error;
    // Another process may have planned the job and begun to load it while we made a plan of our own.
    await log.refresh();
    if (!log.hasPlan) throw error;
    return preflightBoth(call, target, log);
  }
}

function requestFor({ settings, transport, follow, log }: Extraction, job: PlannedJob, restart: boolean): LoadRequest {
  return requestLoad(job, {
    transport: transport.kind,
    settings,
    follow: followsChanges({ follow, log: restart ? undefined : log }),
    reset: restart ? "restart" : undefined,
  });
}

/** Publishes the plan or begins the run that is due, and prepares the tables. */
async function begin(
  call: Invocation<MigrateOptions>,
  target: LoadTarget,
  { extraction, extracting, loading }: Preflight,
  context: RunContext,
): Promise<LoadSupervisor> {
  const { transport, source, follow } = extraction;
  const { newJob } = extracting;
  const restart = call.options.restart === true;
  await extraction.log.refresh();
  if (restart) {
    const isElsewhere =
      extraction.log.hasPlan && locationOf(extraction.log.plan.source.uri) !== locationOf(source.identity.uri);
    const { note } = await removeJob(call, extraction.log, isElsewhere);
    if (note) context.log("warn", note);

    extraction.log = await call.connections.log();
  }
  const { log } = extraction;
  const { profiles } = loading.request;
  const begun = async (scope: RunContext): Promise<LoadRequest> => {
    await beginExtraction(extraction, extracting, scope);
    return { ...requestFor(extraction, log, restart), profiles, evictable: loading.evictable };
  };
  // A new plan is published while no other job can claim the tables. Of two jobs that start in the same instant, the
  // one that is refused then leaves no plan behind.
  const published = async (scope: RunContext): Promise<LoadRequest> => {
    await log.refresh();
    if (newJob && !log.hasPlan) await target.preflight({ ...requestFor(extraction, newJob, restart), profiles });
    return begun(scope);
  };
  const prepared = await target.prepare(newJob ? published : await begun(context), context);
  extraction.settings = extraction.settings.withRemembered({ "cdc.deletes": prepared.load.deletes });
  const supervisor = new LoadSupervisor(target, prepared, transport, log, follow);
  if (!newJob) {
    const loaded = prepared.collections.map(({ plan }) => plan.name);
    const collections = await inspectSource(source, extraction.settings, loaded, context);
    await supervisor.open.recordInspection({ collections, comparisons: {} });
  }
  return supervisor;
}

function workersOf(extraction: Extraction, supervisor: LoadSupervisor, threads: Record<WorkerRole, Thread[]>): Task[] {
  const { job, settings, transport, log, follow } = extraction;
  const { open } = supervisor;
  const slots = transport.workerSlots(threads.loader.length);
  const [ownSlot, ...otherSlots] = slots.extractor;
  if (ownSlot) transport.takeSlot(ownSlot, () => log.plan.collections);
  const here: Task = (scope) => runExtractWorker(extraction, scope);
  return [
    ...(follow || !log.end ? [here, ...tasksOf(threads.extractor, settings, { job, follow }, otherSlots)] : []),
    ...tasksOf(threads.loader, open.settings, { job, follow, load: open.load }, slots.loader),
    ...supervisor.tasks(),
  ];
}
