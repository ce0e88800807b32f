import { type RunContext, stopIfAsked } from "./context.ts";
import { Failure } from "./errors.ts";
import { pause } from "./waiting.ts";

/**
 * A fault that may pass: a lost connection, a leader election, a serialization failure.
 * Each driver's errors are sorted where they enter; whatever is not one of these stops the work.
 */
export class TransientError extends Error {
  constructor(
    message: string,
    /** What to tell the user if it does not pass. */
    readonly fix: string,
    /** A shorter limit than the job's, for faults that seldom pass. */
    readonly limitMs = Number.POSITIVE_INFINITY,
  ) {
    super(message);
  }
}

const FIRST_DELAY_MS = 25;
const LONGEST_DELAY_MS = 2000;
const WARN_AFTER_MS = 1000;
const WARN_EVERY_MS = 10_000;

/** The one retry policy: exponential backoff with jitter, for a limited time. */
export class Backoff {
  private since = 0;
  private tries = 0;
  private warnAt = 0;
  /** A fault's own, shorter limit counts from its first appearance, which may be at the end of a long outage. */
  private own = { limitMs: 0, since: 0 };

  constructor(private readonly context: RunContext) {}

  /** Call after progress, so that the limit applies to each outage alone. */
  reset(): void {
    this.tries = 0;
  }

  /** Waits before the next try, or throws if there should be none. */
  async after(error: unknown): Promise<void> {
    if (!(error instanceof TransientError)) throw error;
    stopIfAsked(this.context);
    const now = performance.now();
    if (this.tries === 0) {
      this.since = now;
      this.warnAt = now + WARN_AFTER_MS;
    }
    if (this.tries === 0 || error.limitMs !== this.own.limitMs) this.own = { limitMs: error.limitMs, since: now };
    if (now - this.since >= this.context.retryMs || now - this.own.since >= error.limitMs) {
      const seconds = Math.round((now - this.since) / 1000);
      throw new Failure(`${error.message}${seconds > 0 ? ` (tried for ${seconds} s)` : ""}`, error.fix);
    }
    const warn = now >= this.warnAt;
    if (warn) this.warnAt = now + WARN_EVERY_MS;
    this.context.log(warn ? "warn" : "debug", `${error.message}; trying again`);
    const ceiling = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** this.tries++);
    await pause(ceiling * (0.5 + Math.random() / 2), this.context.signal);
    stopIfAsked(this.context);
  }

  async retry<T>(attempt: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await attempt();
      } catch (error) {
        await this.after(error);
      }
    }
  }
}

export function retrying<T>(context: RunContext, attempt: () => Promise<T>): Promise<T> {
  return new Backoff(context).retry(attempt);
}

/** For the first contact with a server, where a fault most likely means a wrong address: report it soon. */
export function forFirstContact(context: RunContext): RunContext {
  return context.addressesProven ? context : { ...context, retryMs: Math.min(context.retryMs, 400) };
}
