// npm run bench -- [scenario...] [--runs N] [--scale 0.1]
// Prints Markdown on standard output, and each run as it ends on standard error.
import { availableParallelism, cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { provideServers, SetupError } from "../test/servers/index.ts";
import { makeScratchDirectory, removeScratchDirectory } from "../test/servers/leftovers.ts";
import { cutover } from "./cutover.ts";
import { files, mongodb } from "./files.ts";
import { sql } from "./from-sql.ts";
import { memory } from "./memory.ts";
import { install, type Rig } from "./rig.ts";
import { following, growth, large, latency, orders, pace, parts, start, tiny } from "./scenarios.ts";

const SCENARIOS: Record<string, (rig: Rig) => Promise<void>> = {
  orders,
  tiny,
  large,
  parts,
  growth,
  memory,
  start,
  latency,
  pace,
  following,
  cutover,
  files,
  mongodb,
  sql,
};

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { runs: { type: "string", default: "3" }, scale: { type: "string", default: "1" } },
});
const [runs, scale] = [Number(values.runs), Number(values.scale)];
const names = positionals.length > 0 ? positionals : Object.keys(SCENARIOS);

try {
  if (!(runs >= 1 && scale > 0) || names.some((name) => !Object.hasOwn(SCENARIOS, name))) {
    throw new SetupError(`Usage: npm run bench -- [${Object.keys(SCENARIOS).join("|")}]... [--runs N] [--scale 0.1]`);
  }
  const servers = await provideServers({ tuned: true });
  const scratch = makeScratchDirectory("bench");
  try {
    const rig: Rig = { servers, command: install(scratch), scratch, runs, scale };
    const machine = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
    console.log(`${machine}; Node.js ${process.versions.node}; ${servers.kind}. Medians of ${runs}.`);
    for (const name of names) await SCENARIOS[name]?.(rig);
  } finally {
    await removeScratchDirectory(scratch);
    await servers.stop();
  }
} catch (error) {
  if (!(error instanceof SetupError)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
