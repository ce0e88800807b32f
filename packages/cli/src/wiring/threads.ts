import { availableParallelism } from "node:os";
import { MessageChannel, Worker } from "node:worker_threads";
import { Failure, Interrupted, type LogLevel, Mongo2ybError, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Load } from "@mongo2yb/loader";
import type { Seat } from "./direct/transport.ts";

export type Role = "extractor" | "loader";

export interface Assignment {
  job: string;
  given: Readonly<Record<string, string>>;
  follow: boolean;
  load?: Load | undefined;
  seat?: Seat | undefined;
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

/** Connects each extractor with each loader. */
export function directSeats(count: number): Record<Role, Seat[]> {
  const channels = Array.from({ length: count }, () => Array.from({ length: count }, () => new MessageChannel()));
  return {
    extractor: channels.map((row, index) => ({ share: { index, count }, ports: row.map(({ port1 }) => port1) })),
    loader: channels.map((_, index) => ({
      share: { index, count },
      ports: channels.map((row) => (row[index] as MessageChannel).port2),
    })),
  };
}

/** A worker on a thread of its own. It loads its code at once, while the job is still being planned. */
export class Thread {
  private readonly worker: Worker;
  private readonly ended: Promise<unknown>;

  constructor(role: Role, withKafka: boolean, log: RunContext["log"]) {
    // The host program's flags, such as --input-type, need not suit our file.
    this.worker = new Worker(new URL("./thread.js", import.meta.url), {
      workerData: { role, withKafka },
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
    this.worker.postMessage({ type: "start", assignment } satisfies ToThread, assignment.seat?.ports);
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
