import type { VerifyOptions, VerifyResult } from "@mongo2yb/common/api";
import { plural } from "@mongo2yb/common/runtime";
import { runVerify, sumOf, type VerdictCount } from "@mongo2yb/operations";
import type { Command } from "commander";
import { renderCaveats } from "../terminal/caveats.ts";
import { wrap } from "../terminal/text.ts";
import { renderVerdicts } from "../terminal/verdict-summary.ts";
import { defineCommand, exitCodeOfJob, type Shell, setAction, wholeNumber } from "./command.ts";

export function addVerify(program: Command, shell: Shell): void {
  const command = defineCommand(program, "verify", "Compare every document with its row", [
    "mongo2yb verify --from mongodb://localhost/shop \\\n    --to postgresql://yugabyte@localhost:5433/shop",
    "mongo2yb verify migration.properties --sample 1000",
  ])
    .option("--sample <n>", "compare only n documents of each collection", wholeNumber)
    .option("--repair", "mend the differences, keeping a copy of each row that goes");
  setAction<VerifyOptions, VerifyResult>(command, shell, {
    operation: runVerify,
    render: (result, width, { repair }) =>
      [
        ...renderVerdicts(result.collections, width),
        ...renderCaveats(result.caveats, width),
        wrap(conclusionOf(result, repair === true), width),
      ].join("\n"),
    exitCode: exitCodeOfJob,
  });
}

function conclusionOf({ collections, sampled, advice, savedRows }: VerifyResult, repair: boolean): string {
  const sum = (...fields: VerdictCount[]): number => sumOf(collections, ...fields);
  const left = sum("missing", "extra", "different") - sum("repaired");
  const sentences = [
    sum("repaired") > 0 && `Repaired ${plural(sum("repaired"), "difference")}.`,
    savedRows &&
      `A copy of the ${plural(savedRows.rows, "row")} that it deleted or overwrote is in ${savedRows.table}.`,
    left > 0 && `${plural(left, "difference")}${repair ? " could not be repaired" : ""}.`,
    advice,
    sum("deadLetters") > 0 && `${plural(sum("deadLetters"), "dead letter")}: see \`mongo2yb dead-letters list\`.`,
    sum("changing") > 0 && `${plural(sum("changing"), "document")} kept changing and could not be compared.`,
  ].filter(Boolean);
  return (
    sentences.join(" ") || `No differences in ${sampled ? "a sample of " : ""}${plural(sum("compared"), "document")}.`
  );
}
