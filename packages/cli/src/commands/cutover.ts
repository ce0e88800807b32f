import { oneLine } from "@mongo2yb/common/runtime";
import { type CutoverOptions, type CutoverResult, runCutover } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderCaveats } from "../terminal/caveats.ts";
import { wrap } from "../terminal/text.ts";
import { renderUsage } from "../terminal/usage.ts";
import { renderVerdicts } from "../terminal/verdict-summary.ts";
import {
  type Accepting,
  collect,
  defineCommand,
  EXIT,
  type Shell,
  setAction,
  TODO_FLAG,
  withAccepted,
} from "./command.ts";

export function addCutover(program: Command, shell: Shell): void {
  const command = defineCommand(program, "cutover", "Catch up, build indexes, verify: is it safe to switch?", [
    "mongo2yb cutover migration.properties --prepare",
    "mongo2yb cutover --from mongodb://localhost/shop \\\n    --to postgresql://yugabyte@localhost:5433/shop",
  ])
    .option("--prepare", "index and compare while the application still writes")
    .option("--changes-only", "with --prepare, compare only what changed since the last")
    .option("--full", "compare everything, even after --prepare")
    .option("--accept <kinds>", "accept caveats: left-out, not-copied, unique", collect)
    .option("--fallback", "if it is safe, end the load and record a way back")
    .option(...TODO_FLAG);
  setAction<CutoverOptions & Accepting, CutoverResult>(command, shell, {
    operation: runCutover,
    adapt: withAccepted,
    render: ({ collections, caveats, notes, verdict, ...usage }, width) =>
      [
        ...(collections.length > 0 ? renderVerdicts(collections, width) : []),
        ...renderUsage(usage, width),
        ...renderCaveats(caveats, width),
        ...notes.map((note) => `${wrap(oneLine(note), width)}\n`),
        wrap(oneLine(verdict), width),
      ].join("\n"),
    exitCode: ({ safe, ready }) => (safe || ready ? EXIT.complete : EXIT.differences),
  });
}
