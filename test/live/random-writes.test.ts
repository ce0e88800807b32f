import { inject } from "vitest";
import { testFor } from "../harness/index.ts";
import { randomWritesCase } from "./random-writes.ts";

testFor([
  { seed: 1, mode: "JSONB", transport: "kafka" },
  { seed: 2, mode: "FLAT", transport: "direct" },
  { seed: 3, mode: "RELATIONAL", transport: "kafka" },
] as const)(
  "random writes and kills leave the tables equal to the source: $mode, $transport",
  { timeout: 300_000 },
  ({ seed, ...choice }) => randomWritesCase(inject("servers"), seed, choice),
);
