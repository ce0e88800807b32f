// Runs random fault cases until the time is up: npm run test:soak -- --minutes 15 --seed 1 [--only name]

import { execFile } from "node:child_process";
import { randomInt } from "node:crypto";
import { fileURLToPath } from "node:url";
import { inspect, parseArgs, promisify } from "node:util";
import { CASES, caseNamed } from "../faults/cases/index.ts";
import { Random } from "../faults/random.ts";
import { type FaultCase, Trial } from "../faults/trial.ts";
import { TRANSPORTS } from "../harness/world.ts";
import { randomWritesCase } from "../live/random-writes.ts";
import { provideServers } from "../servers/index.ts";
import { invisibleCommitCase } from "../sql-source/invisible-commit.ts";
import { randomRowsCase } from "../sql-source/random-rows.ts";

const RANDOM_WRITES: FaultCase = {
  name: "random-writes",
  guarantee: "a job that follows random writes and is killed meanwhile ends equal to its source",
  transports: TRANSPORTS,
  run: ({ servers, random, transport }) => randomWritesCase(servers, random.between(0, 1e9), { transport }),
};
const RANDOM_ROWS: FaultCase = {
  name: "random-rows",
  guarantee: "a job that follows random transactions in SQL and is killed meanwhile ends equal to its source",
  transports: TRANSPORTS,
  run: ({ servers, random, transport }) => randomRowsCase(servers, random.between(0, 1e8), transport),
};

const INVISIBLE_COMMIT: FaultCase = {
  name: "invisible-commit",
  guarantee: "a commit that is in the log before other sessions see it is not lost",
  transports: TRANSPORTS,
  run: ({ servers, transport }) => invisibleCommitCase(servers, transport),
};

const FUZZED_FILES: FaultCase = {
  name: "fuzzed-files",
  guarantee: "a spoilt dump, export or file of events is read or refused, with no hang, no crash and little memory",
  transports: ["direct"],
  async run({ random, notes }) {
    const fuzz = fileURLToPath(new URL("../files/fuzz.ts", import.meta.url));
    const args = ["--max-old-space-size=256", "--import", "tsx", fuzz, String(random.between(0, 1e9)), "3000"];
    notes.push((await promisify(execFile)(process.execPath, args, { timeout: 180_000 })).stdout.trim());
  },
};

const ALL_CASES = [...CASES, RANDOM_WRITES, RANDOM_ROWS, INVISIBLE_COMMIT, FUZZED_FILES];

const { values } = parseArgs({
  options: {
    minutes: { type: "string", default: "15" },
    seed: { type: "string", default: String(randomInt(1_000_000)) },
    only: { type: "string", multiple: true },
  },
});
const [minutes, firstSeed] = [Number(values.minutes), Number(values.seed)];
if (!(minutes >= 0) || !Number.isInteger(firstSeed)) throw new Error("--minutes and --seed take numbers.");
const cases = values.only?.map((name) => caseNamed(name, ALL_CASES)) ?? ALL_CASES;

/** Rounds in random order, so that no case runs twice before each has run once. */
function* shuffledRounds(random: Random): Generator<FaultCase> {
  for (;;) {
    const left = [...cases];
    while (left.length > 0) yield* left.splice(random.between(0, left.length - 1), 1);
  }
}

const { kind, stop, ...servers } = await provideServers();
console.log(`Soaking for ${minutes} minutes from seed ${firstSeed}, against ${kind}`);
const endsAt = performance.now() + minutes * 60_000;
const repeats: string[] = [];
let seed = firstSeed;

for (const faultCase of shuffledRounds(new Random(firstSeed))) {
  const startedAt = performance.now();
  const label = (): string =>
    `${faultCase.name}, seed ${seed}, ${Math.round((performance.now() - startedAt) / 1000)} s`;
  try {
    const notes = await Trial.run(faultCase, servers, { seed });
    console.log(`ok     ${label()}: ${notes}`);
  } catch (error) {
    repeats.push(`npm run test:soak -- --minutes 0 --seed ${seed} --only ${faultCase.name}`);
    console.log(`FAILED ${label()}\n${inspect(error)}\nTo repeat it: ${repeats.at(-1)}`);
  }
  seed++;
  // With --minutes 0, each case that was named runs once.
  if (performance.now() >= endsAt && seed - firstSeed >= (values.only?.length ?? 1)) break;
}

await stop();
console.log([`${seed - firstSeed} cases, ${repeats.length} failed`, ...repeats].join("\n"));
// A case that hung may have left timers behind.
process.exit(repeats.length > 0 ? 1 : 0);
