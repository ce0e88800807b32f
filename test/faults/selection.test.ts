import { inject, it, vi } from "vitest";
import type { TransportKind } from "../harness/index.ts";
import { caseNamed } from "./cases/index.ts";
import { TRIAL_LIMIT_MS, Trial } from "./trial.ts";

// The cases mostly wait for a session or a lease to run out, but too many at once would spoil their timings.
vi.setConfig({ maxConcurrency: 3, testTimeout: TRIAL_LIMIT_MS + 30_000 });

/** The soak runs these with other seeds, and the cases that are slow or need clusters of their own. */
const SELECTION: [string, TransportKind][] = [
  ["silent-target", "kafka"],
  ["frozen-in-copy", "kafka"],
  ["frozen-direct", "direct"],
  ["killed-replay", "kafka"],
  ["kill-at-published", "kafka"],
  ["kill-at-rows-written", "kafka"],
  ["kill-at-committed", "direct"],
  ["coming-and-going", "kafka"],
  ["two-workers", "direct"],
  ["overtaken-planner", "kafka"],
  ["lost-commit-answer", "direct"],
  ["random-errors", "kafka"],
  ["target-host-dies", "direct"],
  ["cursor-killed", "kafka"],
  ["table-lost", "direct"],
  ["topics-anew", "kafka"],
];

for (const [seed, [name, transport]] of SELECTION.entries()) {
  const faultCase = caseNamed(name);
  it.concurrent(`${faultCase.guarantee} (${transport})`, async ({ annotate }) => {
    await annotate(await Trial.run(faultCase, inject("servers"), { seed, transport, quick: true }));
  });
}
