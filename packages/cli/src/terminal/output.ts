import { createInterface } from "node:readline/promises";
import { styleText } from "node:util";
import type { LogEntry, Progress } from "@mongo2yb/common/api";
import { printable } from "@mongo2yb/common/runtime";
import type { Ask } from "@mongo2yb/operations";
import { wrap } from "./text.ts";

const PROGRESS_LOG_EVERY_MS = 5000;
const FOLLOWING_LOG_EVERY_MS = 60_000;
const STOPPING = "Finishing the batch in hand; a second Ctrl-C stops at once, which is safe too";
/** A command that stops sooner than this need not explain itself. */
const SLOW_STOP_MS = 500;

/** Everything that goes to standard error. */
export interface Output {
  log(entry: LogEntry): void;
  progress(progress: Progress): void;
  error(message: string): void;
  /** Says that a signal was heard. */
  stopping(): void;
  /** Clears away the progress display, before the result is printed. */
  settle(): void;
  /** Missing where nobody could answer. */
  ask: Ask | undefined;
}

export function openOutput(): Promise<Output> {
  return process.stderr.isTTY ? terminalOutput() : jsonOutput();
}

export function widthOf(stream: NodeJS.WriteStream): number {
  return stream.isTTY && stream.columns > 0 ? stream.columns : Number.POSITIVE_INFINITY;
}

async function terminalOutput(): Promise<Output> {
  const { stderr, stdin, env } = process;
  const { ProgressBars } = await import("./progress-bars.ts");
  let bars: InstanceType<typeof ProgressBars> | undefined;
  const print = (label: string, color: "red" | "yellow", message: string): void => {
    // An indented line is a command to copy, which a break would spoil.
    const text = (label + printable(message)).replace(/^\S.*/gm, (prose) => wrap(prose, widthOf(stderr)));
    const plain = label === "" || env.NO_COLOR || !stderr.hasColors();
    const line = plain ? text : styleText(color, label, { validateStream: false }) + text.slice(label.length);
    if (bars) bars.print(line);
    else stderr.write(`${line}\n`);
  };
  const settle = (): void => {
    bars?.stop();
    bars = undefined;
  };
  const ask: Ask = async (question, signal) => {
    settle();
    const prompt = createInterface({ input: stdin, output: stderr });
    const closed = new Promise<undefined>((resolve) => prompt.on("close", () => resolve(undefined)));
    const text = `${wrap(printable(question), widthOf(stderr))}\nGo on? [y/N] `;
    const asked = prompt.question(text, { signal }).catch(() => "");
    const answer = await Promise.race([asked, closed]);
    prompt.close();
    // Ctrl-C and Ctrl-D leave the cursor behind the question.
    if (answer === undefined) stderr.write("\n");
    return /^y(es)?$/i.test(answer?.trim() ?? "");
  };
  return {
    log: ({ level, message }) => print(level === "warn" ? "Warning: " : "", "yellow", message),
    progress: (progress) => {
      if (env.TERM === "dumb") return;
      bars ??= new ProgressBars(stderr);
      bars.show(progress);
    },
    error: (message) => {
      settle();
      print("Error: ", "red", message);
    },
    stopping: () => setTimeout(() => print("", "yellow", STOPPING), SLOW_STOP_MS).unref(),
    settle,
    ask: stdin.isTTY ? ask : undefined,
  };
}

async function jsonOutput(): Promise<Output> {
  const { default: pino } = await import("pino");
  const options = {
    level: "debug",
    timestamp: pino.stdTimeFunctions.isoTime,
    formatters: { level: (level: string) => ({ level }) },
  };
  const logger = pino(options, process.stderr);
  let logged = { at: performance.now(), phase: "" };
  return {
    log: ({ level, message }) => logger[level](message),
    progress: ({ job, phase, done, total, rate, secondsLeft }) => {
      const every = phase === "following" ? FOLLOWING_LOG_EVERY_MS : PROGRESS_LOG_EVERY_MS;
      if (phase === logged.phase && performance.now() - logged.at < every) return;
      logged = { at: performance.now(), phase };
      logger.info({ job, phase, done, total, rate, secondsLeft }, `${phase}: ${done} of ${total} documents`);
    },
    error: (message) => logger.error(message),
    stopping: () => logger.info(STOPPING),
    settle: () => {},
    ask: undefined,
  };
}
