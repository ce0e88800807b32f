import { endRun, runExtractWorker } from "@mongo2yb/extractor";
import type { ExtractOptions, JobResult } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { serveMetrics } from "../wiring/metrics.ts";
import { Reporter } from "../wiring/reporter.ts";
import { workerCount } from "../wiring/threads.ts";
import { startThreads, tasksOf } from "./running/crew.ts";
import { beginExtraction, considerExtraction } from "./running/extracting.ts";
import { runUntil } from "./running/watching.ts";

export async function runExtract(call: Invocation<ExtractOptions>): Promise<JobResult> {
  const { job, connections, context } = call;
  connections.requireBrokers("extract");
  const feedMetrics = await serveMetrics(call);
  const threads = startThreads(call, "extractor", workerCount(call.settings) - 1);
  const intent = await considerExtraction(call, await connections.log(), false);
  await beginExtraction(call, intent, context);

  const { extraction } = intent;
  const { log, transport, settings, follow } = extraction;
  const reporter = new Reporter(log, transport, undefined);
  const alreadyComplete = log.end !== undefined && !follow;
  await transport.offsets(log.plan.collections, "end");
  if (!alreadyComplete) {
    const workers = [runExtractWorker.bind(undefined, extraction), ...tasksOf(threads, settings, { job, follow })];
    await runUntil(
      call,
      { log, transport, reporter, feedMetrics, follow },
      workers,
      (scope) => endRun(extraction, scope),
      context,
    );
  }
  return { ...(await reporter.report()), alreadyComplete };
}
