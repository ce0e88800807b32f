import { runExtract } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderJob } from "../terminal/job-summary.ts";
import { defineCommand, exitCodeOfJob, type Shell, setAction } from "./command.ts";

export function addExtract(program: Command, shell: Shell): void {
  const command = defineCommand(program, "extract", "Publish the source to Kafka", [
    "mongo2yb extract --from mongodb://localhost/shop --brokers localhost:9092",
  ])
    .option("--follow", "go on publishing changes until stopped")
    .option("--catch-up", "read everything again, and remove deleted rows");
  setAction(command, shell, {
    operation: runExtract,
    render: renderJob,
    exitCode: exitCodeOfJob,
  });
}
