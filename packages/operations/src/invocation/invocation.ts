import type { Options } from "@mongo2yb/common/api";
import {
  type LogLevel,
  Mongo2ybError,
  messageOf,
  openScope,
  Refusal,
  type RunContext,
  stopIfAsked,
} from "@mongo2yb/common/runtime";
import { jobName, loadSettings, type Settings } from "@mongo2yb/common/settings";
import { sourceDriverFor } from "@mongo2yb/extractor/sources";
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

/** States a consequence on a terminal, and asks whether to go on. */
export type Ask = (question: string, signal: AbortSignal) => Promise<boolean>;

/** Runs an operation, closes what it opened, and lets only errors out that are fit for the user. */
export async function invoke<Given extends Options, Result>(
  options: Given,
  operation: Operation<Given, Result>,
  ask?: Ask,
): Promise<Result> {
  const { settings: given, notices } = loadSettings({
    file: options.file,
    env: options.env ?? process.env,
    overrides: overridesOf(options),
  });
  const redact = redactor(given.secrets());
  let thrown: { error: unknown } | undefined;
  // Listeners are also called from threads' events, where a throw would bring the host program down.
  const guarded = <Event>(listener: ((event: Event) => void) | undefined): typeof listener =>
    listener &&
    ((event) => {
      try {
        listener(event);
      } catch (error) {
        thrown ??= { error };
        context.stop();
      }
    });
  const onLog = guarded(options.onLog);
  const log = (level: LogLevel, message: string): void => {
    if (isLogged(level, given)) onLog?.({ level, message: redact(message) });
  };
  const signal = options.signal ?? new AbortController().signal;
  const context = openScope({ signal, retryMs: given.get("migration.retrySeconds") * 1000, log });
  let connections: Connections | undefined;
  const confirm = async (consequence: string): Promise<void> => {
    if (options.yes) return log("info", consequence);
    if (await ask?.(consequence, context.signal)) return;
    if (ask) throw new Mongo2ybError("refused", "Not confirmed, so nothing was changed.");
    throw new Refusal(`${consequence} That was not confirmed, so nothing was changed.`, "Add --yes to confirm it.");
  };
  for (const notice of notices) log("info", notice);
  try {
    stopIfAsked(context);
    const settings = await withDatabase(given, context);
    const job = jobName(settings);
    connections = new Connections(job, settings, context);
    const watched = { ...options, onProgress: guarded(options.onProgress) };
    const result = await operation({ job, options: watched, settings, context, connections, redact, confirm });
    if (thrown) throw thrown.error;
    return result;
  } catch (error) {
    if (thrown) throw thrown.error;
    if (error instanceof Mongo2ybError) throw new Mongo2ybError(error.code, redact(error.message));
    log("debug", error instanceof Error ? String(error.stack) : messageOf(error));
    const fix = "This should not happen. Run again with --set log.level=debug, and report what it prints.";
    throw new Mongo2ybError("failed", `${redact(messageOf(error))}\n${fix}`);
  } finally {
    context.stop();
    await connections?.close();
  }
}

/** A job is named after its database. Files tell which that is; a server refuses, and lists those that it has. */
async function withDatabase(settings: Settings, context: RunContext): Promise<Settings> {
  if (!settings.has("source.url") || settings.has("mongo.database") || settings.has("migration.jobId")) return settings;
  const source = await (await sourceDriverFor(settings)).open(settings, context);
  await source.close();
  return settings.with({ "mongo.database": source.identity.database });
}

export function isLogged(level: LogLevel, settings: Settings): boolean {
  return LEVELS.indexOf(level) >= LEVELS.indexOf(settings.get("log.level"));
}

function overridesOf({ from, to, brokers, job, collections, workers, settings }: Options): Record<string, string> {
  const named = {
    "source.url": from,
    "target.url": to,
    "kafka.brokers": brokers,
    "migration.jobId": job,
    "mongo.collection": collections?.length ? collections : undefined,
    "migration.workers": workers,
  };
  const entries = [...Object.entries(settings ?? {}), ...Object.entries(named)];
  return Object.fromEntries(entries.flatMap(([key, value]) => (value === undefined ? [] : [[key, String(value)]])));
}
