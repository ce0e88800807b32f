#!/usr/bin/env node
import { setFlagsFromString } from "node:v8";
import { messageOf } from "@mongo2yb/common/runtime";
import { Command, CommanderError } from "commander";
import manifest from "../../../package.json" with { type: "json" };
import { addClean } from "./commands/clean.ts";
import { EXIT, type Shell } from "./commands/command.ts";
import { addCutover } from "./commands/cutover.ts";
import { addDeadLetters } from "./commands/dead-letters.ts";
import { addDoctor } from "./commands/doctor.ts";
import { addExtract } from "./commands/extract.ts";
import { addFallback } from "./commands/fallback.ts";
import { addLoad } from "./commands/load.ts";
import { addMigrate } from "./commands/migrate.ts";
import { addPlan } from "./commands/plan.ts";
import { addStatus } from "./commands/status.ts";
import { addVerify } from "./commands/verify.ts";
import { openOutput } from "./terminal/output.ts";

const EXAMPLE = `
Example:
  mongo2yb migrate --from mongodb://localhost/shop \\
    --to postgresql://yugabyte@localhost:5433/shop

Exit codes: 0 complete, 1 failed, 2 refused with nothing changed,
3 finished with dead letters or differences.`;

// Buffers count towards the heap's limit, and our heap is small: by default V8 would mark all of it every few batches.
setFlagsFromString("--heap-growing-percent=200");

const stopping = new AbortController();
const shell: Shell = { output: await openOutput(), signal: stopping.signal };

for (const signal of ["SIGINT", "SIGTERM"]) {
  process.on(signal, () => {
    if (stopping.signal.aborted) process.exit(EXIT.failed);
    shell.output.stopping();
    stopping.abort();
  });
}
// A reader such as `head` may go away; that is no reason to stop a migration.
for (const stream of [process.stdout, process.stderr]) stream.on("error", () => {});

const program = new Command("mongo2yb")
  .description("Moves MongoDB databases, from a server or files, into YugabyteDB YSQL, PostgreSQL or MongoDB.")
  .version(manifest.version)
  .addHelpText("after", EXAMPLE)
  .exitOverride()
  .configureOutput({
    // A mistyped option is quoted with its value, which may be an address with a password.
    outputError: (text) => {
      const cause = text
        .replace(/^error: /, "")
        .replace(/('--[\w.-]+)=.*'/, "$1'")
        .replace(/:\/\/\S*@/g, "://");
      shell.output.error(`${cause.trim()}\nSee \`mongo2yb --help\`, or add --help to the command.`);
    },
  });
for (const add of [
  addMigrate,
  addExtract,
  addLoad,
  addPlan,
  addDoctor,
  addVerify,
  addStatus,
  addDeadLetters,
  addCutover,
  addFallback,
  addClean,
]) {
  add(program, shell);
}

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof CommanderError)) shell.output.error(messageOf(error));
  else if (error.exitCode !== 0 && process.argv.includes("--json")) {
    process.stdout.write(
      `${JSON.stringify({ error: { code: "refused", message: "Wrong usage.\nSee `mongo2yb --help`." } })}\n`,
    );
  }
  process.exitCode = error instanceof CommanderError ? error.exitCode && EXIT.refused : EXIT.failed;
}
// A driver may still be waiting for a server that is gone.
process.stdout.write("", () => process.stderr.write("", () => process.exit()));
