import { isUtf8 } from "node:buffer";
import { createWriteStream } from "node:fs";
import { pipeline } from "node:stream/promises";
import type { Options } from "@mongo2yb/common/api";
import { codeOf, plural, Refusal } from "@mongo2yb/common/runtime";
import { type OpenLoad, refuseEnded, sinceCutover } from "@mongo2yb/loader";
import type { Invocation } from "../invocation/invocation.ts";
import { checkGivenSource } from "../job/source-check.ts";
import { knownSourceOfLoad, openStoredLoad } from "../job/stored-load.ts";

export interface DeadLettersResult {
  job: string;
  deadLetters: number;
  /** `ids` are a few of the group's, as Extended JSON. */
  reasons: { namespace: string; reason: string; count: number; ids: string[] }[];
}

export interface RetryResult extends DeadLettersResult {
  retried: number;
  loaded: number;
}

export interface ListOptions extends Options {
  /** A file to write every dead letter to, as JSON Lines. */
  out?: string | undefined;
}

export async function runListDeadLetters(call: Invocation<ListOptions>): Promise<DeadLettersResult> {
  const { open } = await openChecked(call);
  const { out } = call.options;
  if (out !== undefined) {
    await pipeline(linesOf(open), out === "-" ? process.stdout : createWriteStream(out), { end: out !== "-" }).catch(
      (error: unknown) => {
        if (!(error instanceof Error && "syscall" in error)) throw error;
        throw new Refusal(
          `Cannot write ${out} (${codeOf(error)}).`,
          "Give --out a path in a folder that exists and that you may write to.",
        );
      },
    );
  }
  return summaryOf(open);
}

export async function runRetryDeadLetters(call: Invocation): Promise<RetryResult> {
  const { open, collections } = await openChecked(call);
  const { target, load } = open;
  refuseEnded(load);
  await target.refuseLostTables(load, collections);
  const { deadLetters: before } = await summaryOf(open);
  if (load.cutover && before > 0) {
    await call.confirm(`${sinceCutover(load.cutover)}, and a retry would overwrite up to ${plural(before, "row")}.`);
  }
  await target.upgrade(call.context);
  const retried = await open.retryDeadLetters(undefined, call.context);
  await open.settle([], collections, call.context);
  const summary = await summaryOf(open);
  return { ...summary, retried, loaded: Math.max(0, before - summary.deadLetters) };
}

async function openChecked(call: Invocation): ReturnType<typeof openStoredLoad> {
  const stored = await openStoredLoad(call);
  await checkGivenSource(call, knownSourceOfLoad(stored.open.load, stored.collections));
  return stored;
}

async function summaryOf({ target, load }: OpenLoad): Promise<DeadLettersResult> {
  const groups = await target.state.groupDeadLetters(load);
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

async function* linesOf({ target, load }: OpenLoad): AsyncGenerator<string> {
  for await (const page of target.state.readDeadLetters(load)) {
    for (const { namespace, recordKey, value, reason, topic, partition, offset, retries } of page) {
      const position =
        load.transport === "kafka" ? { topic, partition, offset } : { topic: null, partition: null, offset: null };
      const line = { namespace, ...exactly("id", recordKey), reason, ...position, retries, ...exactly("value", value) };
      yield `${JSON.stringify(line)}\n`;
    }
  }
}

/** The id and value stay text: parsing them would round numbers and lose a repeated field. */
function exactly(name: string, bytes: Buffer): Record<string, string> {
  return isUtf8(bytes) ? { [name]: String(bytes) } : { [`${name}Base64`]: bytes.toString("base64") };
}
