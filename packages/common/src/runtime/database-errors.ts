// The errors of a database that the cores act on. Any other `TransientError` is retried, and all else stops the work.
import type { RunContext } from "./context.ts";
import { retrying, TransientError } from "./retry.ts";

/** The target refuses some document of a batch. The message holds no value of it. */
export class DocumentRefused extends Error {
  constructor(
    message: string,
    readonly violation: "duplicateKey" | "foreignKey" | "other",
  ) {
    super(message);
  }
}

/** Less work at a time, or more time for it, may succeed. */
export class Overload extends TransientError {}

/** A statement that ran out of time gets twice as long the next time, up to this many times the usual limit. */
const MAX_TIMEOUT_FACTOR = 64;

/** Retries, with more time after each try that ran out of it: a large row on a slow link takes as long as it takes. */
export function retryingWithMoreTime<T>(
  context: RunContext,
  attempt: (timeoutFactor: number) => Promise<T>,
): Promise<T> {
  let timeoutFactor = 1;
  return retrying(context, () =>
    attempt(timeoutFactor).catch((error: unknown) => {
      if (error instanceof Overload) timeoutFactor = Math.min(MAX_TIMEOUT_FACTOR, timeoutFactor * 2);
      throw error;
    }),
  );
}
