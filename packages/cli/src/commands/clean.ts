import { plural } from "@mongo2yb/common/runtime";
import { type CleanResult, runClean } from "@mongo2yb/operations";
import type { Command } from "commander";
import { wrap } from "../terminal/text.ts";
import { defineCommand, EXIT, type Shell, setAction } from "./command.ts";

export function addClean(program: Command, shell: Shell): void {
  const command = defineCommand(program, "clean", "Delete a job's topics, groups and bookkeeping, not its tables", [
    "mongo2yb clean --job shop --brokers localhost:9092 \\\n    --to postgresql://yugabyte@localhost:5433/shop",
  ]);
  setAction(command, shell, {
    operation: runClean,
    render: (result, width) => wrap([summaryOf(result), ...result.notes].join("\n"), width),
    exitCode: () => EXIT.complete,
  });
}

function summaryOf({ job, topics, groups, slots, loads }: CleanResult): string {
  const removed = [
    topics.length > 0 && plural(topics.length, "topic"),
    groups.length > 0 && plural(groups.length, "group"),
    slots.length > 0 &&
      `${plural(slots.length, "replication slot")} with ${slots.length > 1 ? "their publications" : "its publication"}`,
    loads && `the bookkeeping of ${plural(loads, "load")}`,
  ].filter(Boolean);
  return removed.length > 0
    ? `Deleted ${removed.join(", ")}. The migrated tables stay.`
    : `Found nothing of a job "${job}" to delete.`;
}
