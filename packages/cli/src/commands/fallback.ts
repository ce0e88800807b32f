import { oneLine, plural } from "@mongo2yb/common/runtime";
import { type FallbackOptions, type FallbackResult, runFallback } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderCaveats } from "../terminal/caveats.ts";
import { wrap } from "../terminal/text.ts";
import { renderVerdicts } from "../terminal/verdict-summary.ts";
import { type Accepting, collect, defineCommand, EXIT, type Shell, setAction, withAccepted } from "./command.ts";

export function addFallback(program: Command, shell: Shell): void {
  const command = defineCommand(
    program,
    "fallback",
    "After cutover --fallback, carry the tables' changes back to MongoDB",
    ["mongo2yb fallback migration.properties", "mongo2yb fallback migration.properties --finish"],
  )
    .option("--finish", "drain and compare: is it safe to switch back?")
    .option("--abandon", "only stop recording")
    .option("--catch-up", "first make every document what its rows say")
    .option("--accept <kinds>", "with --finish, accept caveats: left-out", collect);
  setAction<FallbackOptions & Accepting, FallbackResult>(command, shell, {
    operation: runFallback,
    adapt: withAccepted,
    render: ({ collections, caveats, changes, verdict }, width) =>
      [
        ...(collections.length > 0 ? renderVerdicts(collections, width) : []),
        ...renderCaveats(caveats, width),
        ...(changes > 0 ? [`Wrote or deleted ${plural(changes, "document")}.`] : []),
        wrap(oneLine(verdict), width),
      ].join("\n"),
    exitCode: ({ safe }) => (safe === false ? EXIT.differences : EXIT.complete),
  });
}
