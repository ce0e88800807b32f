import { expect, it, onTestFinished, vi } from "vitest";
import { Throttle } from "./throttle.ts";

it("lets each page through when those before it have had their time", async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const throttle = new Throttle(100);
  const start = performance.now();
  const passed = [50, 200, 10].map((documents) =>
    throttle.take(documents, new AbortController().signal).then(() => performance.now() - start),
  );
  await vi.runAllTimersAsync();
  expect(await Promise.all(passed)).toEqual([0, 500, 2500]);
});
