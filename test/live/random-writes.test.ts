import { inject, test } from "vitest";
import { randomWritesCase } from "./random-writes.ts";

test.for([
  { seed: 1, mode: "JSONB", transport: "kafka" },
  { seed: 2, mode: "FLAT", transport: "direct" },
  { seed: 3, mode: "RELATIONAL", transport: "kafka" },
] as const)(
  "random writes and kills leave the tables equal to the source: $mode, $transport",
  { timeout: 300_000 },
  ({ seed, ...choice }) => randomWritesCase(inject("servers"), seed, choice),
);
