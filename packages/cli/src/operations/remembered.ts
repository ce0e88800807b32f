import type { JobLog, SourceIdentity } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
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
      "Leave that setting out to go on, copy afresh with `mongo2yb migrate --restart`, or choose another --job.",
    );
  }
  return new Settings({ "mongo.uri": source.uri, ...settings.withRemembered(stored).given });
}

export function withPlannedSource({ job, settings }: Invocation, log: JobLog): Settings {
  return log.hasPlan ? withJobSource(job, settings, log.plan.source, log.plan.settings) : settings;
}

export function unknownJob({ job, connections }: Invocation): Refusal {
  const [where, hint] = connections.hasBrokers
    ? ["on these brokers", "--brokers"]
    : ["in this target", "--to; if it runs through Kafka, add --brokers"];
  return new Refusal(`There is no job "${job}" ${where}.`, `Check --job and ${hint}.`);
}
