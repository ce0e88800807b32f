import { Refusal, someOf } from "@mongo2yb/common/runtime";
import type { Invocation } from "../invocation/invocation.ts";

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
    for (const { job, transport } of await (await connections.target()).state.listLoads()) {
      jobs.set(job, transport === "kafka" ? `${job} (through Kafka)` : job);
    }
  }
  return jobs.size > 0 ? `The jobs there are: ${someOf([...jobs.values()].sort())}.` : "There are no jobs there.";
}
