import { isUtf8 } from "node:buffer";
import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import { codeOf, Refusal } from "@mongo2yb/common/runtime";
import {
  countLetters,
  type DeadLetter,
  groupLetters,
  moveSequences,
  readLetters,
  retryLetters,
  upgradeBooks,
} from "@mongo2yb/loader";
import type { Options } from "../library/types.ts";
import { plural } from "../terminal/text.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { sinceCutover } from "./differences.ts";
import { checkGivenSource } from "./source-check.ts";
import { knownSourceOfLoad, openStoredLoad, refuseLostTables, type StoredLoad } from "./stored-load.ts";

export interface LettersResult {
  job: string;
  deadLetters: number;
  /** `ids` are a few of the group's, as Extended JSON. */
  reasons: { namespace: string; reason: string; count: number; ids: string[] }[];
}

export interface RetryResult extends LettersResult {
  retried: number;
  loaded: number;
}

export interface ListOptions extends Options {
  /** A file to write every letter to, as JSON Lines. */
  out?: string | undefined;
}

export async function runListLetters(call: Invocation<ListOptions>): Promise<LettersResult> {
  const stored = await openChecked(call);
  const { out } = call.options;
  if (out !== undefined) {
    await pipeline(linesOf(stored), out === "-" ? process.stdout : createWriteStream(out), { end: out !== "-" }).catch(
      (error: unknown) => {
        if (!(error instanceof Error && "syscall" in error)) throw error;
        throw new Refusal(
          `Cannot write ${out} (${codeOf(error)}).`,
          "Give --out a path in a folder that exists and that you may write to.",
        );
      },
    );
  }
  return summaryOf(stored);
}

export async function runRetryLetters(call: Invocation): Promise<RetryResult> {
  const stored = await openChecked(call);
  const { books, load, settings } = stored;
  await refuseLostTables(stored);
  const { all: before } = await countLetters(books, load);
  if (load.cutover && before > 0) {
    await call.confirm(`${sinceCutover(load.cutover.at)}, and a retry would overwrite up to ${plural(before, "row")}.`);
  }
  await upgradeBooks(books, call.context);
  const retried = await retryLetters(books, load, settings, undefined, call.context);
  await moveSequences(
    books,
    stored.collections.filter(({ finished }) => finished),
    call.context,
  );
  const summary = await summaryOf(stored);
  return { ...summary, retried, loaded: Math.max(0, before - summary.deadLetters) };
}

async function openChecked(call: Invocation): Promise<StoredLoad> {
  const stored = await openStoredLoad(call);
  await checkGivenSource(call, knownSourceOfLoad(stored));
  return stored;
}

async function summaryOf({ books, load }: StoredLoad): Promise<LettersResult> {
  const groups = await groupLetters(books, load);
  return {
    job: load.job,
    deadLetters: groups.reduce((sum, { count }) => sum + count, 0),
    reasons: groups.map(({ namespace, reason, count, exampleKeys }) => ({
      namespace,
      reason,
      count,
      ids: exampleKeys.map(String),
    })),
  };
}

async function* linesOf({ books, load }: StoredLoad): AsyncGenerator<string> {
  for await (const letters of readLetters(books, load)) {
    for (const letter of letters) yield `${JSON.stringify(lineOf(letter, load.transport === "kafka"))}\n`;
  }
}

/** The id and value stay text: parsing them would round numbers and lose a repeated field. */
function lineOf(
  { namespace, recordKey, value, reason, topic, partition, offset, retries }: DeadLetter,
  inKafka: boolean,
): object {
  const exactly = (name: string, bytes: Buffer): object =>
    isUtf8(bytes) ? { [name]: String(bytes) } : { [`${name}Base64`]: bytes.toString("base64") };
  const position = inKafka ? { topic, partition, offset } : { topic: null, partition: null, offset: null };
  return { namespace, ...exactly("id", recordKey), reason, ...position, retries, ...exactly("value", value) };
}
