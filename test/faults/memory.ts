import { fileURLToPath } from "node:url";
import type { Ended, RunOptions } from "../harness/command.ts";

const PRELOAD = fileURLToPath(new URL("./report-memory.cjs", import.meta.url));

export const MEASURE_MEMORY: RunOptions = { env: { NODE_OPTIONS: `--require ${JSON.stringify(PRELOAD)}` } };

/** Of a command that was run with `MEASURE_MEMORY`. */
export function peakMegabytes({ stderr }: Ended): number {
  return Number(/peak memory: (\d+) MB/.exec(stderr)?.[1]);
}
