import type { Options } from "@mongo2yb/common/api";
import { type DoctorResult, runDoctor } from "@mongo2yb/operations";
import type { Command } from "commander";
import { listOf } from "../terminal/job-summary.ts";
import { wrap } from "../terminal/text.ts";
import { defineCommand, EXIT, type Shell, setAction } from "./command.ts";

export function addDoctor(program: Command, shell: Shell): void {
  const command = defineCommand(program, "doctor", "Try what a load relies on in your target, and its speed", [
    "mongo2yb doctor --to postgresql://yugabyte@localhost:5433/shop",
  ]);
  setAction<Options, DoctorResult>(command, shell, {
    operation: runDoctor,
    // It belongs to no job, so the user need name none.
    adapt: (options) => ({ ...options, job: "doctor" }),
    render: renderDiagnosis,
    exitCode: ({ ok }) => (ok ? EXIT.complete : EXIT.failed),
  });
}

function renderDiagnosis({ ok, checks, suggested }: DoctorResult, width: number): string {
  const lines = checks.map((check) => `${check.name}: ${check.ok ? "ok" : "FAILED"}, ${check.detail}`);
  const options = Object.entries(suggested).map(([key, value]) => `--set ${key}=${value}`);
  const verdict = ok
    ? "Every check passed."
    : "A check failed. Mend what it names before you load this target, or report it with this output.";
  const advice = options.length > 0 ? [`For one loader thread, try: ${options.join(" ")}`] : [];
  return [...listOf(lines, width), "", wrap([...advice, verdict].join("\n"), width)].join("\n");
}
