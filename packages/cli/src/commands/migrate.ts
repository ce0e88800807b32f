import { runMigrate } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderJob } from "../terminal/job-summary.ts";
import { defineCommand, exitCodeOfJob, type Shell, setAction, TODO_FLAG } from "./command.ts";

export function addMigrate(program: Command, shell: Shell): void {
  const command = defineCommand(program, "migrate", "Copy the source into the target, then check the counts", [
    "mongo2yb migrate --from mongodb://localhost/shop \\\n    --to postgresql://yugabyte@localhost:5433/shop",
    "mongo2yb migrate --from ./dump --to mongodb://localhost/shop",
    "mongo2yb migrate migration.properties --brokers localhost:9092 --follow",
  ])
    .option("--follow", "go on applying changes until stopped")
    .option("--catch-up", "read everything again, and remove deleted rows")
    .option("--restart", "forget the job, empty its tables, copy afresh")
    .option(...TODO_FLAG);
  setAction(command, shell, {
    operation: runMigrate,
    render: renderJob,
    exitCode: exitCodeOfJob,
  });
}
