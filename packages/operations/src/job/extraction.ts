import type { ExtractOptions } from "@mongo2yb/common/api";
import type { JobLog } from "@mongo2yb/common/job";
import { type Extraction, withPlannedSource } from "@mongo2yb/extractor";
import type { Invocation } from "../invocation/invocation.ts";

/** With `restart`, the settings that the job remembers no longer apply. */
export async function openExtraction(
  call: Invocation<ExtractOptions>,
  log: JobLog,
  restart: boolean,
): Promise<Extraction> {
  const { job, options, connections } = call;
  const settings = restart ? call.settings : withPlannedSource(job, call.settings, log);
  const [source, transport] = await Promise.all([connections.source(settings), connections.transport()]);
  return { job, settings, source, transport, log, follow: options.follow === true };
}
