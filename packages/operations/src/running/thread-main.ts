// The entry point of a worker thread.
import { type MessagePort, parentPort, workerData } from "node:worker_threads";
import {
  awaitedLater,
  Mongo2ybError,
  messageOf,
  openScope,
  type RunContext,
  withHelpers,
} from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import { runExtractWorker } from "@mongo2yb/extractor";
import { sourceDriverFor } from "@mongo2yb/extractor/sources";
import { OpenLoad, runLoadWorker } from "@mongo2yb/loader";
import { targetDriverFor } from "@mongo2yb/loader/targets";
import { Connections } from "../invocation/connections.ts";
import type { Assignment, FromThread, ThreadData, ToThread } from "./threads.ts";

const parent = parentPort as MessagePort;
const { role, given, withKafka } = workerData as ThreadData;
const stopped = new AbortController();

function tell(message: FromThread): void {
  parent.postMessage(message);
}

async function work(
  { job, follow, load, slot }: Assignment,
  settings: Settings,
  connections: Connections,
  context: RunContext,
): Promise<void> {
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (slot) transport.takeSlot(slot, () => log.plan.collections);
  await withHelpers(context, [(scope) => log.follow(scope)], async (scope) => {
    if (load) await runLoadWorker(new OpenLoad(await connections.target(), load, settings), transport, log, scope);
    else await runExtractWorker({ job, settings, source: await connections.source(), transport, log, follow }, scope);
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
  for (const port of assignment.slot?.ports ?? []) port.close();
  await connections.close();
  tell(ending);
}

parent.on("message", (message: ToThread) => (message.type === "start" ? start(message.assignment) : stopped.abort()));

async function loadDrivers(): Promise<void> {
  await (role === "loader" ? targetDriverFor : sourceDriverFor)(new Settings(given));
  if (withKafka) await import("@mongo2yb/common/kafka");
}

// No top-level await: V8 aborts the process if a thread is terminated just as it enters a module that has one.
awaitedLater(loadDrivers());
