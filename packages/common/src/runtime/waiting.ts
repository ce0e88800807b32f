/** Wakes whoever waits for a change. Check the condition, then wait, with no `await` in between. */
export class Notifier {
  private readonly waiters = new Set<() => void>();

  notify(): void {
    for (const wake of [...this.waiters]) wake();
  }

  /** Resolves at the next notification, when the signal aborts, or after `ms`. */
  wait(signal?: AbortSignal, ms?: number): Promise<void> {
    if (signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        signal?.removeEventListener("abort", wake);
        this.waiters.delete(wake);
        resolve();
      };
      const timer = ms === undefined ? undefined : setTimeout(wake, ms);
      signal?.addEventListener("abort", wake);
      this.waiters.add(wake);
    });
  }
}

/** Resolves after `ms`, or at once when the signal aborts. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return new Notifier().wait(signal, ms);
}

export function untilStopped(signal: AbortSignal): Promise<void> {
  return new Notifier().wait(signal);
}

/** Marks a promise that is awaited later, so that failing before then is not an unhandled rejection. */
export function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => {});
  return promise;
}

/** Rejects with the error that `onLate` returns if the work takes longer than `ms`. */
export function withDeadline<T>(work: Promise<T>, ms: number, onLate: () => Error): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(onLate()), ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Lets tasks run one after another, whether or not the earlier ones failed. */
export class Mutex {
  private last: Promise<unknown> = Promise.resolve();

  runExclusive<T>(task: () => Promise<T>): Promise<T> {
    const result = this.last.then(task);
    this.last = result.catch(() => {});
    return result;
  }
}

/** Lets tasks run side by side while their sizes fit, in order of arrival. One that is too large runs alone. */
export class ByteBudget {
  private used = 0;
  private readonly freed = new Notifier();
  private readonly queue = new Mutex();

  constructor(private readonly bytes: number) {}

  async spend<T>(bytes: number, task: () => Promise<T>): Promise<T> {
    await this.queue.runExclusive(async () => {
      while (this.used > 0 && this.used + bytes > this.bytes) await this.freed.wait();
      this.used += bytes;
    });
    try {
      return await task();
    } finally {
      this.used -= bytes;
      this.freed.notify();
    }
  }
}
