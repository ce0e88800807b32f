import { inject, it, vi } from "vitest";
import type { TransportKind } from "../harness/index.ts";
import { REPEAT } from "../harness/repeats.ts";
import { caseNamed } from "./cases/index.ts";
import { TRIAL_LIMIT_MS, Trial } from "./trial.ts";

// The cases mostly wait for a session or a lease to run out, so a few run at once.
vi.setConfig({ maxConcurrency: 3, testTimeout: TRIAL_LIMIT_MS + 30_000 });

/** One case of each kind of fault. The soak runs them with other seeds, and those that need clusters of their own. */
const ONE_OF_EACH: [string, TransportKind][] = [
  ["silent-target", "kafka"],
  ["frozen-in-copy", "kafka"],
  ["killed-replay", "kafka"],
  ["kill-at-rows-written", "kafka"],
  ["two-workers", "direct"],
  ["random-errors", "kafka"],
  ["cursor-killed", "kafka"],
  ["lost-commit-answer-mongodb", "direct"],
];

const MORE_OF_EACH: [string, TransportKind][] = [
  ["frozen-direct", "direct"],
  ["kill-at-published", "kafka"],
  ["kill-at-committed", "direct"],
  ["coming-and-going", "kafka"],
  ["overtaken-planner", "kafka"],
  ["lost-commit-answer", "direct"],
  ["target-host-dies", "direct"],
  ["table-lost", "direct"],
  ["topics-anew", "kafka"],
  ["kill-at-rows-written-mongodb", "kafka"],
  ["kill-at-committed-mongodb", "direct"],
  ["frozen-loader-mongodb", "kafka"],
  ["frozen-direct-transaction-mongodb", "direct"],
];

for (const [seed, [name, transport]] of [...ONE_OF_EACH, ...MORE_OF_EACH].entries()) {
  const faultCase = caseNamed(name);
  it.concurrent(
    `${faultCase.guarantee} (${transport})`,
    seed < ONE_OF_EACH.length ? {} : REPEAT,
    async ({ annotate }) => {
      await annotate(await Trial.run(faultCase, inject("servers"), { seed, transport, quick: true }));
    },
  );
}
