import { setTimeout } from "node:timers/promises";

const POLL_MS = 25;

/** Polls until the probe gives something truthy, and returns that. Errors count as "not yet" until time is up. */
export async function waitFor<T>(
  what: string,
  probe: () => T | Promise<T>,
  timeoutMs = 60_000,
): Promise<NonNullable<T>> {
  const deadline = performance.now() + timeoutMs;
  let lastError: unknown;
  do {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      lastError = error;
    }
    await setTimeout(POLL_MS);
  } while (performance.now() < deadline);
  throw new Error(`Gave up waiting for ${what} after ${timeoutMs} ms`, { cause: lastError });
}
