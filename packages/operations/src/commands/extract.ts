import type { ExtractOptions, JobResult } from "@mongo2yb/common/api";
import { beginExtraction, endRun, preflightExtraction, runExtractWorker } from "@mongo2yb/extractor";
import type { Invocation } from "../invocation/invocation.ts";
import { openExtraction } from "../job/extraction.ts";
import { serveMetrics } from "../reporting/metrics.ts";
import { Reporter } from "../reporting/reporter.ts";
import { runUntil } from "../running/run-until.ts";
import { startThreads, tasksOf, workerCount } from "../running/threads.ts";

export async function runExtract(call: Invocation<ExtractOptions>): Promise<JobResult> {
  const { job, connections, context } = call;
  connections.requireBrokers("extract");
  const feedMetrics = await serveMetrics(call);
  const threads = startThreads(call, "extractor", workerCount(call.settings) - 1);
  const extraction = await openExtraction(call, await connections.log(), false);
  const asked = { restart: false, catchUp: call.options.catchUp === true };
  await beginExtraction(extraction, await preflightExtraction(extraction, asked, context), context);
  const { log, transport, settings, follow } = extraction;
  const reporter = new Reporter(log, transport, undefined);
  const alreadyComplete = log.end !== undefined && !follow;
  // This fails if a topic is gone.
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
