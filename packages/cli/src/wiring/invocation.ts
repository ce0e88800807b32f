import { type LogLevel, Mongo2ybError, messageOf, openScope, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { jobName, loadSettings, type Settings } from "@mongo2yb/common/settings";
import type { Options } from "../library/types.ts";
import { Connections } from "./connections.ts";
import { redactor } from "./redaction.ts";

const LEVELS = ["trace", "debug", "info", "warn", "error", "fatal", "silent"];

/** One call of an operation, from the command line or the library. */
export interface Invocation<Given extends Options = Options> {
  job: string;
  options: Given;
  settings: Settings;
  context: RunContext;
  connections: Connections;
  /** For a server's words that go into a result; errors and logs pass through it by themselves. */
  redact(text: string): string;
  /** Refuses unless the user agrees to this, a sentence that says what will be lost. */
  confirm(consequence: string): Promise<void>;
}

export type Operation<Given extends Options, Result> = (call: Invocation<Given>) => Promise<Result>;

/** Asks a yes-or-no question on a terminal. */
export type Ask = (question: string) => Promise<boolean>;

/** Runs an operation, closes what it opened, and lets only errors out that are fit for the user. */
export async function invoke<Given extends Options, Result>(
  options: Given,
  operation: Operation<Given, Result>,
  ask?: Ask,
): Promise<Result> {
  const { settings, notices } = loadSettings({
    file: options.file,
    env: options.env ?? process.env,
    overrides: overridesOf(options),
  });
  const redact = redactor(settings.secrets());
  const log = (level: LogLevel, message: string): void => {
    if (LEVELS.indexOf(level) >= LEVELS.indexOf(settings.get("log.level")))
      options.onLog?.({ level, message: redact(message) });
  };
  const job = jobName(settings);
  const signal = options.signal ?? new AbortController().signal;
  const context = openScope({ signal, retryMs: settings.get("migration.retrySeconds") * 1000, log });
  const connections = new Connections(job, settings, context);
  const confirm = async (consequence: string): Promise<void> => {
    if (options.yes || (await ask?.(`${consequence} Go on?`))) return;
    throw new Refusal(`${consequence} That was not confirmed, so nothing was changed.`, "Add --yes to confirm it.");
  };
  for (const notice of notices) log("info", notice);
  try {
    return await operation({ job, options, settings, context, connections, redact, confirm });
  } catch (error) {
    if (error instanceof Mongo2ybError) throw new Mongo2ybError(error.code, redact(error.message));
    log("debug", error instanceof Error ? String(error.stack) : messageOf(error));
    const fix = "This should not happen. Run again with --set log.level=debug, and report what it prints.";
    throw new Mongo2ybError("failed", `${redact(messageOf(error))}\n${fix}`);
  } finally {
    context.stop();
    await connections.close();
  }
}

function overridesOf({ from, to, brokers, job, collections, workers, settings }: Options): Record<string, string> {
  const named = {
    "mongo.uri": from,
    "yugabyte.url": to,
    "kafka.brokers": brokers,
    "migration.jobId": job,
    "mongo.collection": collections?.length ? collections : undefined,
    "migration.workers": workers,
  };
  const entries = [...Object.entries(settings ?? {}), ...Object.entries(named)];
  return Object.fromEntries(entries.flatMap(([key, value]) => (value === undefined ? [] : [[key, String(value)]])));
}
