import { afterEach, beforeEach, describe, expect, it, vi } from "vitest";
import type { RunContext } from "./context.ts";
import { retrying, TransientError } from "./retry.ts";

const context: RunContext = { signal: new AbortController().signal, retryMs: 60_000, log: () => {} };

/** Retries work that fails as `faultAt` says, on a fake clock. Returns how it ended, and when. */
async function outcome(faultAt: (seconds: number) => Error | undefined): Promise<{ end: string; seconds: number }> {
  const from = performance.now();
  const seconds = (): number => (performance.now() - from) / 1000;
  const ended = retrying(context, async () => {
    const fault = faultAt(seconds());
    if (fault) throw fault;
    return "done";
  }).catch((error: Error) => error.message);
  await vi.runAllTimersAsync();
  return { end: await ended, seconds: seconds() };
}

describe("the retry policy", () => {
  beforeEach(() => void vi.useFakeTimers());
  afterEach(() => void vi.useRealTimers());

  it("stops at once on an error that does not pass", async () => {
    expect(await outcome(() => new Error("wrong"))).toEqual({ end: "wrong", seconds: 0 });
  });

  it("gives up with advice when the time is up", async () => {
    expect((await outcome(() => new TransientError("Away", "Start it."))).end).toMatch(
      /^Away \(tried for 6[0-2] s\)\nStart it\.$/,
    );
  });

  it("gives a fault its own short limit even at the end of a long outage", async () => {
    const comingBackUntil = (end: number) => (seconds: number) => {
      if (seconds >= end) return undefined;
      return seconds < 20 ? new TransientError("Away", "") : new TransientError("No topic", "", 5000);
    };
    expect((await outcome(comingBackUntil(24))).end).toBe("done");
    expect((await outcome(comingBackUntil(50))).end).toMatch(/^No topic \(tried for 2\d s\)/);
  });
});
