import { runLoad } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderJob } from "../terminal/job-summary.ts";
import { defineCommand, exitCodeOfJob, type Shell, setAction, TODO_FLAG } from "./command.ts";

export function addLoad(program: Command, shell: Shell): void {
  const command = defineCommand(program, "load", "Load a job's topics into the target", [
    "mongo2yb load --job shop --brokers localhost:9092 \\\n    --to postgresql://yugabyte@localhost:5433/shop",
    "mongo2yb load migration.properties --replay --set mapping.mode=FLAT",
  ])
    .option("--follow", "go on applying changes until stopped")
    .option("--replay", "empty this load's tables and load the topics again")
    .option(...TODO_FLAG);
  setAction(command, shell, {
    operation: runLoad,
    render: renderJob,
    exitCode: exitCodeOfJob,
  });
}
