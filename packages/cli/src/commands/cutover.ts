import type { TodoOptions } from "@mongo2yb/common/api";
import { type CutoverResult, runCutover } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderCaveats } from "../terminal/caveats.ts";
import { oneLine, wrap } from "../terminal/text.ts";
import { renderUsage } from "../terminal/usage.ts";
import { renderVerdicts } from "../terminal/verdict-summary.ts";
import { collect, defineCommand, EXIT, type Shell, setAction, TODO_FLAG } from "./command.ts";

export function addCutover(program: Command, shell: Shell): void {
  const command = defineCommand(program, "cutover", "Catch up, build indexes, verify: is it safe to switch?", [
    "mongo2yb cutover --from mongodb://localhost/shop \\\n    --to postgresql://yugabyte@localhost:5433/shop",
  ])
    .option("--accept <kinds>", "accept caveats: left-out, not-copied, unique", collect)
    .option(...TODO_FLAG);
  setAction<TodoOptions & { accept?: string[] }, CutoverResult>(command, shell, {
    operation: runCutover,
    adapt: (options) => ({
      ...options,
      settings: { ...options.settings, ...(options.accept && { "cutover.accept": options.accept.join() }) },
    }),
    render: ({ collections, caveats, verdict, ...usage }, width) =>
      [
        ...(collections.length > 0 ? renderVerdicts(collections, width) : []),
        ...renderUsage(usage, width),
        ...renderCaveats(caveats, width),
        wrap(oneLine(verdict), width),
      ].join("\n"),
    exitCode: ({ safe }) => (safe ? EXIT.complete : EXIT.differences),
  });
}
