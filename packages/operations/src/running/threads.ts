import { availableParallelism } from "node:os";
import { Worker } from "node:worker_threads";
import type { WorkerRole, WorkerSlot } from "@mongo2yb/common/records";
import {
  Failure,
  Interrupted,
  type LogLevel,
  Mongo2ybError,
  type RunContext,
  type Task,
} from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { OpenLoad } from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";

/** What a thread needs to open the job for itself. */
export interface Assignment {
  job: string;
  given: Settings["given"];
  follow: boolean;
  /** For a loader. */
  load?: OpenLoad["load"] | undefined;
  slot?: WorkerSlot | undefined;
}

/** What a thread is told as it starts: enough to load its drivers. */
export interface ThreadData {
  role: WorkerRole;
  given: Settings["given"];
  withKafka: boolean;
}

export type ToThread = { type: "start"; assignment: Assignment } | { type: "stop" };

export type FromThread =
  | { type: "log"; level: LogLevel; message: string }
  | { type: "ended"; error?: { code: Mongo2ybError["code"] | undefined; message: string } };

const CORES_PER_WORKER = 4;
const MOST_DEFAULT_WORKERS = 4;

/** A worker keeps about one core busy, and the database several more if it shares the machine. */
export function workerCount(settings: Settings): number {
  const byCores = Math.floor(availableParallelism() / CORES_PER_WORKER);
  return settings.get("migration.workers") ?? Math.max(1, Math.min(MOST_DEFAULT_WORKERS, byCores));
}

/** A worker on a thread of its own. It loads its code at once, while the job is still being planned. */
export class Thread {
  private readonly worker: Worker;
  private readonly ended: Promise<unknown>;

  constructor(workerData: ThreadData, log: RunContext["log"]) {
    const { role } = workerData;
    // The host program's flags, such as --input-type, need not suit our file.
    this.worker = new Worker(new URL("./thread.js", import.meta.url), {
      workerData,
      execArgv: [],
    });
    this.ended = new Promise((resolve) => {
      this.worker.on("error", resolve);
      this.worker.on("exit", () =>
        resolve(new Failure(`The ${role} thread ended unexpectedly.`, "Run the same command again.")),
      );
      this.worker.on("message", (message: FromThread) => {
        if (message.type === "log") log(message.level, message.message);
        else resolve(message.error && errorOf(message.error));
      });
    });
  }

  async run(assignment: Assignment, context: RunContext): Promise<void> {
    const stop = (): void => this.worker.postMessage({ type: "stop" } satisfies ToThread);
    this.worker.postMessage({ type: "start", assignment } satisfies ToThread, assignment.slot?.ports);
    if (context.signal.aborted) stop();
    context.signal.addEventListener("abort", stop);
    const error = await this.ended;
    context.signal.removeEventListener("abort", stop);
    if (error) throw error;
  }

  terminate(): Promise<unknown> {
    return this.worker.terminate();
  }
}

function errorOf({ code, message }: { code: Mongo2ybError["code"] | undefined; message: string }): Error {
  if (code === "interrupted") return new Interrupted();
  return code ? new Mongo2ybError(code, message) : new Error(message);
}

/** Starts threads now, so that they are ready by the time that there is work for them. */
export function startThreads(
  { settings, connections, context }: Invocation,
  role: WorkerRole,
  count: number,
): Thread[] {
  return Array.from({ length: count }, () => {
    const thread = new Thread({ role, given: settings.given, withKafka: connections.hasBrokers }, context.log);
    connections.defer(() => thread.terminate());
    return thread;
  });
}

export function tasksOf(
  threads: Thread[],
  settings: Settings,
  assignment: Omit<Assignment, "given" | "slot">,
  slots: WorkerSlot[] = [],
): Task[] {
  return threads.map(
    (thread, index) => (scope) => thread.run({ ...assignment, given: settings.given, slot: slots[index] }, scope),
  );
}
