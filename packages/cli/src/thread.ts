import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import { Mongo2ybError, messageOf, openScope, type RunContext, withHelpers } from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import { Connections } from "./wiring/connections.ts";
import { DirectTransport } from "./wiring/direct/transport.ts";
import type { Assignment, FromThread, Role, ToThread } from "./wiring/threads.ts";

const parent = parentPort as MessagePort;
const { role, withKafka } = workerData as { role: Role; withKafka: boolean };
const stopped = new AbortController();

function tell(message: FromThread): void {
  parent.postMessage(message);
}

async function work(
  { job, follow, load, seat }: Assignment,
  settings: Settings,
  connections: Connections,
  context: RunContext,
): Promise<void> {
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  const direct = transport instanceof DirectTransport ? transport : undefined;
  await withHelpers(context, [(scope) => log.follow(scope)], async (scope) => {
    if (load) {
      if (seat) direct?.seatLoader(seat);
      const { runLoadWorker } = await import("@mongo2yb/loader");
      await runLoadWorker({ settings, books: await connections.books(), load, transport, log }, scope);
    } else {
      if (seat) direct?.seatExtractor(seat, log);
      const { runExtractWorker } = await import("@mongo2yb/extractor");
      await runExtractWorker({ job, settings, source: await connections.source(), transport, log, follow }, scope);
    }
  });
}

async function start(assignment: Assignment): Promise<void> {
  const settings = new Settings(assignment.given);
  const retryMs = settings.get("migration.retrySeconds") * 1000;
  const context = openScope({
    signal: stopped.signal,
    retryMs,
    log: (level, message) => tell({ type: "log", level, message }),
  });
  const connections = new Connections(assignment.job, settings, { ...context, addressesProven: true });
  let ending: FromThread = { type: "ended" };
  try {
    await work(assignment, settings, connections, context);
  } catch (error) {
    if (!(error instanceof Mongo2ybError)) context.log("debug", String(error instanceof Error ? error.stack : error));
    ending = {
      type: "ended",
      error: { code: error instanceof Mongo2ybError ? error.code : undefined, message: messageOf(error) },
    };
  }
  for (const port of assignment.seat?.ports ?? []) port.close();
  await connections.close();
  tell(ending);
}

parent.on("message", (message: ToThread) => (message.type === "start" ? start(message.assignment) : stopped.abort()));

if (role === "loader") await import("@mongo2yb/loader");
else await import("@mongo2yb/extractor");
if (withKafka) await import("@mongo2yb/common/kafka");
