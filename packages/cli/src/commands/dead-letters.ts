import { count, oneLine, plural } from "@mongo2yb/common/runtime";
import {
  type DeadLettersResult,
  type ListOptions,
  runListDeadLetters,
  runRetryDeadLetters,
} from "@mongo2yb/operations";
import type { Command } from "commander";
import { wrap } from "../terminal/text.ts";
import { defineCommand, EXIT, type Shell, setAction } from "./command.ts";

const TARGET = "--job shop \\\n    --to postgresql://yugabyte@localhost:5433/shop";

export function addDeadLetters(program: Command, shell: Shell): void {
  const group = program
    .command("dead-letters")
    .description("Show or retry the documents that were set aside")
    .addHelpText("after", `\nExample:\n  mongo2yb dead-letters list ${TARGET}`);

  const list = defineCommand(group, "list", "Show the dead letters, grouped by reason", [
    `mongo2yb dead-letters list ${TARGET} --out letters.jsonl`,
  ]);
  setAction<ListOptions, DeadLettersResult>(
    list.option("--out <file>", "also write each as a line of JSON; - is stdout"),
    shell,
    {
      operation: runListDeadLetters,
      render: (result, width, { out }) => (out === "-" ? undefined : renderDeadLetters(result, width)),
      exitCode: () => EXIT.complete,
    },
  );

  setAction(
    defineCommand(group, "retry", "Load the dead letters that fit now", [`mongo2yb dead-letters retry ${TARGET}`]),
    shell,
    {
      operation: runRetryDeadLetters,
      render: (result, width) =>
        `Tried ${count(result.retried)} again, and loaded ${count(result.loaded)}.\n${renderDeadLetters(result, width)}`,
      exitCode: ({ deadLetters }) => (deadLetters === 0 ? EXIT.complete : EXIT.differences),
    },
  );
}

function renderDeadLetters({ deadLetters, reasons }: DeadLettersResult, width: number): string {
  const groups = reasons.flatMap(({ namespace, reason, count: letters, ids }) => [
    `${count(letters)} in ${oneLine(namespace)}`,
    `  ${oneLine(reason)}`,
    `  such as _id ${ids.map((id) => oneLine(id) || "(no key)").join(", ")}`,
    "",
  ]);
  return wrap(
    [...groups, deadLetters === 0 ? "No dead letters." : `${plural(deadLetters, "dead letter")}.`].join("\n"),
    width,
  );
}
