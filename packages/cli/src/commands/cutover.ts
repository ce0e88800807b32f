import type { Command } from "commander";
import { listOf } from "../terminal/job-summary.ts";
import { oneLine } from "../terminal/text.ts";
import { renderVerdicts } from "../terminal/verdict-summary.ts";
import { defineCommand, EXIT, type Shell, setAction } from "./command.ts";

export function addCutover(program: Command, shell: Shell): void {
  const command = defineCommand(program, "cutover", "Catch up, build indexes, verify: is it safe to switch?", [
    "mongo2yb cutover --from mongodb://localhost/shop \\\n    --to postgresql://yugabyte@localhost:5433/shop",
  ]);
  setAction(command, shell, {
    operation: async () => (await import("../operations/cutover.ts")).runCutover,
    render: ({ collections, skippedIndexes, verdict }, width) => {
      const skipped = skippedIndexes.map(({ namespace, index, reason }) => `${namespace}: index ${index}: ${reason}`);
      return [
        ...(collections.length > 0 ? renderVerdicts(collections, width) : []),
        ...listOf(skipped, width),
        oneLine(verdict),
      ].join("\n");
    },
    exitCode: ({ safe }) => (safe ? EXIT.complete : EXIT.differences),
  });
}
