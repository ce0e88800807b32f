import type { Task } from "@mongo2yb/common/runtime";
import { type LoadRequest, prepareLoad, runLoadWorker } from "@mongo2yb/loader";
import type { JobResult, LoadOptions } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { serveMetrics } from "../wiring/metrics.ts";
import { workerCount } from "../wiring/threads.ts";
import { unknownJob } from "./remembered.ts";
import { closeLoad, reporterOf } from "./running/closing.ts";
import { droppedTables } from "./running/consequences.ts";
import { startThreads, tasksOf } from "./running/crew.ts";
import { checkTopics, considerLoad, helpersOf, isComplete, untilLoaded } from "./running/loading.ts";
import { runUntil } from "./running/watching.ts";

export async function runLoad(call: Invocation<LoadOptions>): Promise<JobResult> {
  const { job, options, connections, context } = call;
  const follow = options.follow === true;
  connections.requireBrokers("load");
  const feedMetrics = await serveMetrics(call);
  const threads = startThreads(call, "loader", workerCount(call.settings) - 1);
  const [books, transport, log] = await Promise.all([connections.books(), connections.transport(), connections.log()]);
  if (!log.hasPlan) {
    if (options.replay) throw unknownJob(call);
    context.log("info", `Waiting for an extractor to plan the job "${job}"`);
    await log.waitForPlan(context);
  }

  const request: LoadRequest = {
    plan: log.plan,
    run: log.run.number,
    transport: transport.kind,
    settings: call.settings,
    follow: follow || log.stream !== undefined,
    reset: options.replay ? "replay" : undefined,
  };
  const intended = await considerLoad(call, books, request);
  await checkTopics(books, transport, log, intended);
  if (options.replay)
    await call.confirm(
      `--replay empties the tables that this load of the job "${job}" filled.${droppedTables(intended)}`,
    );
  const design = await prepareLoad(books, request, context);

  const { settings, load } = design;
  const supervised = { books, transport, log, request, design };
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
  return follow ? reporter.report() : { ...(await closeLoad(supervised, context)), alreadyComplete };
}
