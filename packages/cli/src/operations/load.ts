import { knownSourceOf } from "@mongo2yb/common/job";
import type { Task } from "@mongo2yb/common/runtime";
import { type LoadRequest, prepareLoad, runLoadWorker } from "@mongo2yb/loader";
import type { JobResult, LoadOptions } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { serveMetrics } from "../wiring/metrics.ts";
import { workerCount } from "../wiring/threads.ts";
import { unknownJob } from "./remembered.ts";
import { confirmRunAfterCutover } from "./running/after-cutover.ts";
import { closeLoad, reporterOf, reportFollowed } from "./running/closing.ts";
import { effectsOfReset } from "./running/consequences.ts";
import { startThreads, tasksOf } from "./running/crew.ts";
import {
  beginFollowing,
  checkTopics,
  considerLoad,
  evictableBy,
  helpersOf,
  isComplete,
  untilLoaded,
} from "./running/loading.ts";
import { runUntil } from "./running/watching.ts";
import { checkGivenSource } from "./source-check.ts";

export async function runLoad(call: Invocation<LoadOptions>): Promise<JobResult> {
  const { job, options, connections, context } = call;
  const follow = options.follow === true;
  connections.requireBrokers("load");
  const feedMetrics = await serveMetrics(call);
  const threads = startThreads(call, "loader", workerCount(call.settings) - 1);
  const [books, transport, log] = await Promise.all([connections.books(), connections.transport(), connections.log()]);
  if (!log.hasPlan) {
    if (options.replay) throw await unknownJob(call);
    context.log("info", `Waiting for an extractor to plan the job "${job}"`);
    await log.waitForPlan(context);
  }
  const known = knownSourceOf(log);
  await checkGivenSource(call, known);

  const request: LoadRequest = {
    plan: log.plan,
    run: log.run.number,
    uuids: known.uuids,
    transport: transport.kind,
    settings: call.settings,
    follow: follow || log.stream !== undefined,
    reset: options.replay ? "replay" : undefined,
  };
  const intended = await considerLoad(call, books, request);
  await checkTopics(books, transport, log, intended);
  if (options.replay)
    await call.confirm(
      `--replay empties the tables that this load of the job "${job}" filled.${effectsOfReset(intended)}`,
    );
  await confirmRunAfterCutover(call, books, intended.load, log.run, call.settings.has("mongo.uri"));
  const design = await prepareLoad(books, { ...request, evictable: evictableBy(intended) }, context);

  const { settings, load } = design;
  const supervised = { books, transport, log, request, design };
  if (request.follow) await beginFollowing(supervised, follow, context);
  const alreadyComplete = !follow && (await isComplete(supervised));
  const reporter = reporterOf(supervised);
  if (!alreadyComplete) {
    const here: Task = (scope) => runLoadWorker({ settings, books, load, transport, log }, scope);
    const workers = [here, ...tasksOf(threads, settings, { job, follow, load }), ...helpersOf(supervised, follow)];
    await runUntil(
      call,
      { log, transport, reporter, feedMetrics, follow },
      workers,
      (scope) => untilLoaded(supervised, scope),
      context,
    );
  }
  return follow ? reportFollowed(supervised) : closeLoad(supervised, alreadyComplete, context);
}
