import type { JobLog, SourceIdentity } from "@mongo2yb/common/job";
import { Refusal, someOf } from "@mongo2yb/common/runtime";
import { describeDifferences, Settings } from "@mongo2yb/common/settings";
import type { Invocation } from "../wiring/invocation.ts";

/** The settings, filled in with what the job remembers of its source. Refuses another database or filter. */
export function withJobSource(
  job: string,
  settings: Settings,
  source: SourceIdentity,
  stored: Record<string, string>,
): Settings {
  const differences = settings.differences("source", stored);
  if (differences.length > 0) {
    throw new Refusal(
      `The job "${job}" reads another source or filter: ${describeDifferences(differences)}.`,
      "Leave that setting out to go on, or choose another --job. To discard this job's copy, use `mongo2yb migrate --restart`.",
    );
  }
  return new Settings({ "mongo.uri": source.uri, ...settings.withRemembered(stored).given });
}

export function withPlannedSource({ job, settings }: Invocation, log: JobLog): Settings {
  return log.hasPlan ? withJobSource(job, settings, log.plan.source, log.plan.settings) : settings;
}

export async function unknownJob(call: Invocation): Promise<Refusal> {
  const { job, connections } = call;
  const [where, hint] = connections.hasBrokers
    ? ["on these brokers", "--brokers"]
    : ["in this target", "--to; if it runs through Kafka, add --brokers"];
  const there = await jobsThere(call, connections.hasBrokers ? "brokers" : "target");
  return new Refusal(`There is no job "${job}" ${where}. ${there}`, `Check --job and ${hint}.`);
}

/** A sentence that names the jobs that there are. */
export async function jobsThere({ connections }: Invocation, place: "brokers" | "target"): Promise<string> {
  const jobs = new Map<string, string>();
  if (place === "brokers" || !connections.hasBrokers) {
    for (const job of await (await connections.transport()).listJobs()) jobs.set(job, job);
  }
  if (place === "target") {
    // Only now, since `extract` does without the target's driver.
    const { listLoads } = await import("@mongo2yb/loader");
    for (const { job, transport } of await listLoads(await connections.books())) {
      jobs.set(job, transport === "kafka" ? `${job} (through Kafka)` : job);
    }
  }
  return jobs.size > 0 ? `The jobs there are: ${someOf([...jobs.values()].sort())}.` : "There are no jobs there.";
}
