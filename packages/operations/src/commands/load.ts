import type { JobResult, LoadOptions } from "@mongo2yb/common/api";
import { followsChanges, knownSourceOf } from "@mongo2yb/common/job";
import type { Task } from "@mongo2yb/common/runtime";
import {
  LoadSupervisor,
  OpenLoad,
  preflightLoad,
  requestLoad,
  runLoadWorker,
  TransformedProfiles,
  topicSampler,
} from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import { outputFile } from "../invocation/output-file.ts";
import { checkGivenSource } from "../job/source-check.ts";
import { unknownJob } from "../job/unknown-job.ts";
import { serveMetrics } from "../reporting/metrics.ts";
import { Reporter } from "../reporting/reporter.ts";
import { finalResult } from "../reporting/review.ts";
import { confirmRunAfterCutover } from "../running/after-cutover.ts";
import { effectsOfReset } from "../running/consequences.ts";
import { runUntil } from "../running/run-until.ts";
import { startThreads, tasksOf, workerCount } from "../running/threads.ts";

export async function runLoad(call: Invocation<LoadOptions>): Promise<JobResult> {
  const { job, options, connections, context } = call;
  const follow = options.follow === true;
  connections.requireBrokers("load");
  const todoFile = outputFile(call, "--todo", options.todo);
  const feedMetrics = await serveMetrics(call);
  const threads = startThreads(call, "loader", workerCount(call.settings) - 1);
  const [target, transport, log] = await Promise.all([
    connections.target(),
    connections.transport(),
    connections.log(),
  ]);
  if (!log.hasPlan) {
    if (options.replay) throw await unknownJob(call);
    context.log("info", `Waiting for an extractor to plan the job "${job}"`);
    await log.waitForPlan(context);
  }
  await checkGivenSource(call, knownSourceOf(log));
  const request = requestLoad(log, {
    transport: transport.kind,
    settings: call.settings,
    follow: followsChanges({ follow, log }),
    reset: options.replay ? "replay" : undefined,
    profiles: new TransformedProfiles(topicSampler(transport, log), context),
  });
  const preflight = await preflightLoad(target, request, call.confirm, context);
  const intended = new OpenLoad(target, preflight.load, preflight.settings);
  await intended.refuseBrokenTopics(transport, log);
  if (options.replay) {
    await call.confirm(
      `--replay empties the tables that this load of the job "${job}" filled.${effectsOfReset(preflight)}`,
    );
  }
  await confirmRunAfterCutover(call, intended, log.run, call.settings.has("source.url"));

  const prepared = await target.prepare({ ...request, evictable: preflight.evictable }, context);
  const supervisor = new LoadSupervisor(target, prepared, transport, log, follow);
  const { open } = supervisor;
  const watched = {
    log,
    transport,
    reporter: new Reporter(log, transport, open.progress()),
    feedMetrics,
    follow,
    open,
  };
  const alreadyComplete = await supervisor.begin(context);
  if (!alreadyComplete) {
    const here: Task = (scope) => runLoadWorker(open, transport, log, scope);
    const workers = [here, ...tasksOf(threads, open.settings, { job, follow, load: open.load }), ...supervisor.tasks()];
    await runUntil(call, watched, workers, (scope) => supervisor.untilLoaded(scope), context);
  }
  return finalResult(supervisor, watched, alreadyComplete, todoFile, context);
}
