import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { extname, resolve } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { findValue, keyOfValue, parseValue } from "@mongo2yb/common/ejson";
import { codeOf, Failure, messageOf, Refusal } from "@mongo2yb/common/runtime";
import { ChildStopped, type Command, LineProcess } from "./line-process.ts";
import { NEWLINE, Reply } from "./protocol.ts";

export type TransformOutcome =
  { kind: "changed"; json: Buffer } | { kind: "dropped" } | { kind: "failed"; reason: string };

export interface Transform {
  /** One outcome for each document, in order. Calls may overlap. A hang or a crash is a Failure. */
  apply(namespace: string, documents: Buffer[]): Promise<TransformOutcome[]>;
  close(): Promise<void>;
}

/** A short limit for documents must not cut off an interpreter that is starting on a busy machine. */
const MIN_LOAD_MS = 15_000;
const LINE_END = Buffer.of(NEWLINE);

/** Loads the user's function in a process of its own, where it can be stopped whatever it is doing. */
export async function openTransform(file: string, timeoutMs: number): Promise<Transform> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new Refusal(`The transform ${file} does not exist, or is not a file.`, "Check transform.file.");
  }
  const command = commandFor(resolve(file));
  const child = new LineProcess(command);
  try {
    const greeting = outcomeOf(await child.reply(Math.max(timeoutMs, MIN_LOAD_MS)));
    if (greeting.kind === "failed") throw new Error(greeting.reason);
  } catch (error) {
    await child.close();
    if (codeOf(error) === "ENOENT") {
      throw new Refusal(
        `The transform ${file} needs ${command.program}, which is not on the PATH.`,
        "Install Python 3.",
      );
    }
    throw new Refusal(
      `The transform ${file} did not load: ${messageOf(error)}`,
      "Mend the file; see docs/transforms.md.",
    );
  }

  async function applyToOne(prefix: Buffer, document: Buffer): Promise<TransformOutcome> {
    if (document.includes(NEWLINE)) return { kind: "failed", reason: "the record was not written by mongo2yb" };
    try {
      child.send(prefix, document, LINE_END);
      return outcomeOf(await child.reply(timeoutMs));
    } catch (error) {
      throw stopped(error, prefix, document);
    }
  }

  // Replies fail in order, so the first failure names the guilty document, and every later one repeats it.
  let failure: Failure | undefined;
  function stopped(error: unknown, prefix: Buffer, document: Buffer): Failure {
    const hung = error instanceof ChildStopped && error.hung;
    failure ??= new Failure(
      `The transform ${file} stopped at document ${idOf(document)} of ${JSON.parse(prefix.toString())}: ${messageOf(error)}.`,
      `Mend the function${hung ? " or raise transform.timeoutSeconds" : ""}, then run the same command again.`,
    );
    return failure;
  }

  return {
    apply(namespace: string, documents: Buffer[]): Promise<TransformOutcome[]> {
      const prefix = Buffer.from(`${JSON.stringify(namespace)}\t`);
      return Promise.all(documents.map((document) => applyToOne(prefix, document)));
    },
    close: () => child.close(),
  };
}

function commandFor(file: string): Command {
  const beside = (name: string): string => fileURLToPath(new URL(name, import.meta.url));
  if (extname(file).toLowerCase() === ".py") {
    // No __pycache__ beside the user's file, and prints appear at once.
    return { program: "python3", args: ["-B", "-u", beside("transform-child.py"), file] };
  }
  const entry = import.meta.url.endsWith(".ts")
    ? ["--import", pathToFileURL(createRequire(import.meta.url).resolve("tsx")).href, beside("transform-child.ts")]
    : [beside("transform-child.js")];
  // The way that a CommonJS transform is given `import()` draws a warning, which the user can do nothing about.
  return { program: process.execPath, args: ["--disable-warning=ExperimentalWarning", ...entry, file] };
}

function outcomeOf(reply: Buffer): TransformOutcome {
  const letter = reply.toString("latin1", 0, 1);
  if (letter === Reply.failed) return { kind: "failed", reason: JSON.parse(reply.toString("utf8", 1)) as string };
  return letter === Reply.dropped ? { kind: "dropped" } : { kind: "changed", json: reply.subarray(1) };
}

function idOf(document: Buffer): string {
  try {
    const id = findValue(parseValue(document.toString()).bytes, 0, "_id");
    return id === undefined ? "(no _id)" : keyOfValue(id);
  } catch {
    return "(unreadable)";
  }
}
