import type { Options } from "@mongo2yb/common/api";
import { Mongo2ybError } from "@mongo2yb/common/runtime";
import type { Operation } from "@mongo2yb/operations";
import { invoke, isLogged } from "@mongo2yb/operations";
import { type Command, InvalidArgumentError } from "commander";
import { type Output, widthOf } from "../terminal/output.ts";

export const EXIT = { complete: 0, failed: 1, refused: 2, differences: 3 } as const;

/** What every command is handed by `main`. */
export interface Shell {
  output: Output;
  signal: AbortSignal;
}

interface CommonFlags {
  from?: string;
  to?: string;
  brokers?: string;
  job?: string;
  collection?: string[];
  workers?: number;
  mode?: string;
  set?: string[];
  json?: true;
  yes?: true;
}

const FLAGS = {
  from: ["--from <uri>", "the source: mongodb://host/database, a path, or postgresql://host/database"],
  to: ["--to <url>", "the target: postgresql://user@host:5433/database, or mongodb://host/database"],
  brokers: ["--brokers <list>", "Kafka brokers, as a:9092,b:9092"],
  job: ["--job <name>", "the job's name (default: the source database's)"],
} as const;

export const TODO_FLAG = ["--todo <file>", "write the SQL that is left to you"] as const;

export function wholeNumber(text: string): number {
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new InvalidArgumentError("Give a whole number, 1 or more.");
  return Number(text);
}

export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Every command takes every common option, so that one set of arguments serves them all. */
export function defineCommand(parent: Command, name: string, summary: string, examples: string[]): Command {
  const command = parent.command(name).description(summary).argument("[file]", "a .properties file with settings");
  for (const [flag, meaning] of Object.values(FLAGS)) command.option(flag, meaning);
  return command
    .option("--collection <name>", "only this collection; repeatable, * allowed", collect)
    .option("--workers <n>", "threads of each kind (default: by the cores)", wholeNumber)
    .option("--mode <mode>", "the tables: jsonb (default), flat or relational")
    .option("--set <key=value>", "any setting; repeatable", collect)
    .option("--json", "print the result as JSON")
    .option("--yes", "confirm without asking")
    .addHelpText(
      "after",
      `\nExample${examples.length > 1 ? "s" : ""}:\n${examples.map((example) => `  ${example}`).join("\n")}`,
    );
}

export interface Action<Given extends Options, Result> {
  operation: Operation<Given, Result>;
  /** Undefined if there is nothing more to print. */
  render(result: Result, width: number, options: Given): string | undefined;
  exitCode(result: Result, options: Given): number;
  /** Turns the command's own flags into options, where they are not the same. */
  adapt?(options: Given & CommonFlags): Given;
}

export function setAction<Given extends Options, Result>(
  command: Command,
  { output, signal }: Shell,
  action: Action<Given, Result>,
): void {
  command.action(async (file: string | undefined, flags: Given & CommonFlags & { follow?: boolean }) => {
    try {
      const given = {
        ...flags,
        file,
        signal,
        collections: flags.collection,
        settings: { ...settingsOf(flags.set), ...(flags.mode !== undefined && { "mapping.mode": flags.mode }) },
        onLog: output.log,
        onProgress: output.progress,
      };
      const options = action.adapt?.(given) ?? given;
      const operation: Operation<Given, Result> = (call) => {
        if (!isLogged("info", call.settings)) call.options.onProgress = undefined;
        return action.operation(call);
      };
      const result = await invoke(options, operation, output.ask);
      output.settle();
      const text = flags.json ? JSON.stringify(result) : action.render(result, widthOf(process.stdout), options);
      if (text !== undefined) process.stdout.write(`${text}\n`);
      process.exitCode = action.exitCode(result, options);
    } catch (error) {
      if (!(error instanceof Mongo2ybError)) throw error;
      // Being stopped is how following ends, even before it has begun.
      const isEnd = error.code === "interrupted" && flags.follow;
      if (isEnd) output.settle();
      else output.error(error.message);
      if (flags.json)
        process.stdout.write(`${JSON.stringify({ error: { code: error.code, message: error.message } })}\n`);
      process.exitCode = isEnd ? EXIT.complete : error.code === "refused" ? EXIT.refused : EXIT.failed;
    }
  });
}

function settingsOf(pairs: string[] = []): Record<string, string> {
  return Object.fromEntries(
    pairs.map((pair) => {
      const equals = pair.indexOf("=");
      // The text is not repeated, since it may be a password whose key was forgotten.
      if (equals < 1)
        throw new Mongo2ybError("refused", "A --set has no key or no equals sign.\nWrite it as --set key=value.");
      return [pair.slice(0, equals), pair.slice(equals + 1)];
    }),
  );
}

export function exitCodeOfJob({ ok }: { ok: boolean }, { follow }: Options & { follow?: boolean | undefined }): number {
  return ok || follow ? EXIT.complete : EXIT.differences;
}

export interface Accepting extends Options {
  accept?: string[];
}

/** Turns `--accept` into its setting. */
export function withAccepted<Given extends Accepting>(options: Given): Given {
  return {
    ...options,
    settings: { ...options.settings, ...(options.accept && { "cutover.accept": options.accept.join() }) },
  };
}
