import { setMaxListeners } from "node:events";
import { Mongo2ybError } from "./errors.ts";

export type LogLevel = "debug" | "info" | "warn";

/** What every long-running piece is handed: when to stop, how long to retry, and where to report. */
export interface RunContext {
  /** Once aborted, finish the batch in hand and return. */
  readonly signal: AbortSignal;
  /** How long a fault may last before the work is given up. */
  readonly retryMs: number;
  /** The servers have answered another thread already, so a fault at first contact is no sign of a wrong address. */
  readonly addressesProven?: boolean;
  log(level: LogLevel, message: string): void;
}

export class Interrupted extends Mongo2ybError {
  constructor() {
    super("interrupted", "Stopped before the end.\nRun the same command again to continue.");
  }
}

export interface Scope extends RunContext {
  stop(): void;
}

/** A context that stops with its parent, or earlier. Always stop it, which also detaches it. */
export function openScope(parent: RunContext): Scope {
  const controller = new AbortController();
  setMaxListeners(0, controller.signal);
  const stop = (): void => {
    parent.signal.removeEventListener("abort", stop);
    controller.abort();
  };
  if (parent.signal.aborted) stop();
  else parent.signal.addEventListener("abort", stop);
  return { signal: controller.signal, retryMs: parent.retryMs, log: parent.log, stop };
}

export type Task = (scope: Scope) => Promise<unknown>;

/** Runs tasks side by side until all have returned. The first to fail stops the others, and its error is thrown. */
export async function together(parent: RunContext, tasks: Task[]): Promise<void> {
  const scope = openScope(parent);
  const errors: unknown[] = [];
  await Promise.all(
    tasks.map((task) =>
      task(scope).catch((error: unknown) => {
        if (!(error instanceof Interrupted && scope.signal.aborted)) errors.push(error);
        scope.stop();
      }),
    ),
  );
  scope.stop();
  // A task may learn that its partner has stopped before the partner's own error arrives.
  if (errors.length > 0) throw errors.find((error) => !(error instanceof Interrupted)) ?? errors[0];
}

/** Runs `main` with helpers beside it, which are stopped when it returns. */
export async function withHelpers<T>(
  parent: RunContext,
  helpers: Task[],
  main: (scope: Scope) => Promise<T>,
): Promise<T> {
  let result: { value: T } | undefined;
  const runMain: Task = async (scope) => {
    result = { value: await main(scope) };
    scope.stop();
  };
  await together(parent, [...helpers, runMain]);
  if (!result) throw new Interrupted();
  return result.value;
}

/** Works through the items, `width` at a time, and keeps the results in order. */
export async function mapLimited<T, R>(
  parent: RunContext,
  items: readonly T[],
  width: number,
  work: (item: T, scope: RunContext) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  const queue = items.entries();
  const drain: Task = async (scope) => {
    for (const [index, item] of queue) {
      stopIfAsked(scope);
      results[index] = await work(item, scope);
    }
  };
  await together(parent, Array<Task>(width).fill(drain));
  stopIfAsked(parent);
  return results;
}

export function stopIfAsked(context: RunContext): void {
  if (context.signal.aborted) throw new Interrupted();
}
