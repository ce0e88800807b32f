import { groupOfExtractors } from "@mongo2yb/common/job";
import { pause } from "@mongo2yb/common/runtime";
import { findLoad } from "@mongo2yb/loader";
import type { JobResult, Options } from "../library/types.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { LoadView } from "../wiring/load-view.ts";
import { Reporter } from "../wiring/reporter.ts";
import { unknownJob } from "./remembered.ts";

const LOOK_EVERY_MS = 1000;

export interface StatusResult extends JobResult {
  /** As `host-process`, and with Kafka the thread. `loaders` is null without a target to name their group. */
  workers: { extractors: string[]; loaders: string[] | null };
}

export interface StatusOptions extends Options {
  /** Called each second, until the signal aborts. */
  watch?: ((status: StatusResult) => void) | undefined;
}

export async function runStatus(call: Invocation<StatusOptions>): Promise<StatusResult> {
  const { job, options, settings, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw unknownJob(call);
  const books = connections.hasTarget ? await connections.books() : undefined;
  let epoch: number | undefined;
  let reporter = new Reporter(log, transport, undefined);

  const look = async (): Promise<StatusResult> => {
    await log.refresh();
    const found = books && (await findLoad(books, job, settings));
    const load = found?.planId === log.plan.id ? found : undefined;
    if (books && load && load.epoch !== epoch) reporter = new Reporter(log, transport, new LoadView(books, load));
    epoch = load?.epoch;
    const result = await reporter.report(await transport.offsets(log.plan.collections, "end"));
    const extractors = await transport.members(groupOfExtractors(job));
    const loaders = load ? await transport.members(load.group) : books ? [] : null;
    return { ...result, workers: { extractors, loaders } };
  };

  let status = await look();
  // A rate takes two looks.
  for (
    let again = status.workers.extractors.length + (status.workers.loaders?.length ?? 0) > 0;
    again || options.watch;
    again = false
  ) {
    options.watch?.(status);
    await pause(LOOK_EVERY_MS, context.signal);
    if (context.signal.aborted) break;
    status = await look();
  }
  return status;
}
