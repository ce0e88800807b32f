import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import type { CollectionResult, JobResult } from "@mongo2yb/common/api";
import { messageOf, Refusal } from "@mongo2yb/common/runtime";
import type { Invocation } from "../invocation/invocation.ts";

type Counted = keyof Pick<
  CollectionResult,
  "read" | "written" | "deadLetters" | "dropped" | "changes" | "stale" | "lag" | "total"
>;

const GAUGES: [Counted, string, string][] = [
  ["total", "documents_expected", "Documents that the run is expected to read"],
  ["read", "documents_read", "Documents read by the whole job"],
  ["written", "documents_written", "Documents that the whole load has as rows"],
  ["deadLetters", "dead_letters", "Records set aside"],
  ["dropped", "documents_dropped", "Documents that the transform dropped"],
  ["changes", "changes", "Changes applied, or by an extractor alone, published"],
  ["stale", "stale_records", "Records skipped because the target had the same or a newer version"],
  ["lag", "lag_records", "Records in Kafka that are not loaded yet"],
];

/** Serves `/metrics` and `/healthz` if `metrics.port` is set, and returns the function that feeds them. */
export async function serveMetrics({
  job,
  settings,
  connections,
  context,
}: Invocation): Promise<((result: JobResult) => void) | undefined> {
  const port = settings.get("metrics.port");
  if (port === undefined) return undefined;
  const { Gauge, Registry } = await import("prom-client");
  const registry = new Registry();
  const registers = [registry];
  // Prometheus keeps the label `job` for itself.
  registry.setDefaultLabels({ migration: job });
  const gauges = GAUGES.map(([field, name, help]) => ({
    field,
    gauge: new Gauge({ name: `mongo2yb_${name}`, help, labelNames: ["namespace"], registers }),
  }));
  const phase = new Gauge({
    name: "mongo2yb_phase",
    help: "1 for the phase that the job is in",
    labelNames: ["phase"],
    registers,
  });
  phase.set({ phase: "starting" }, 1);
  const memory = new Gauge({ name: "mongo2yb_resident_memory_bytes", help: "Memory of this process", registers });

  const server = createServer(async (request, response) => {
    const path = request.url?.split("?")[0];
    if (path === "/healthz") response.writeHead(200, { "content-type": "text/plain" }).end("ok\n");
    else if (path !== "/metrics") response.writeHead(404).end();
    else {
      memory.set(process.memoryUsage.rss());
      const text = await registry.metrics();
      response.writeHead(200, { "content-type": registry.contentType }).end(text);
    }
  });
  const host = settings.get("metrics.host");
  await once(server.listen(port, host), "listening").catch((error: unknown) => {
    throw new Refusal(
      `Cannot serve metrics on ${host}:${port}: ${messageOf(error)}`,
      "Choose another metrics.port or metrics.host.",
    );
  });
  connections.defer(() => server.close().closeAllConnections());
  context.log("info", `Serving /metrics and /healthz on ${host}:${(server.address() as AddressInfo).port}`);

  return (result) => {
    phase.reset();
    phase.set({ phase: result.phase }, 1);
    for (const collection of result.collections) {
      for (const { field, gauge } of gauges) {
        const value = collection[field];
        if (value !== null) gauge.set({ namespace: collection.namespace }, value);
      }
    }
  };
}
