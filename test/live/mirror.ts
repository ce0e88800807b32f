import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";
import { BSON, type Collection, type Document } from "mongodb";
import type { Running } from "../harness/command.ts";
import { waitFor } from "../harness/wait-for.ts";
import type { World } from "../harness/world.ts";

/** More threads would only cost time to start. */
export const ONE_WORKER = ["--workers", "1"];
export const FOLLOW = ["--follow", ...ONE_WORKER];

const PATIENCE_MS = 30_000;

type Id = Exclude<Document["_id"], undefined>;

/** A collection that takes ids of any type. */
export function collectionOf(world: World, name: string): Collection<{ _id: Id } & Document> {
  return world.db.collection(name);
}

/** Waits until the probe gives this value. Fails at once, with its log, if the command that should bring that about ends. */
export async function untilEqual(running: Running, probe: () => Promise<unknown>, expected: unknown): Promise<void> {
  let seen: unknown;
  const isSettled = async (): Promise<boolean> => {
    seen = await probe().catch(String);
    return isDeepStrictEqual(seen, expected) || !running.isRunning;
  };
  await waitFor("the expected value", isSettled, PATIENCE_MS).catch(() => {});
  try {
    assert.deepEqual(seen, expected);
  } catch (error) {
    throw new Error(`${error}\nThe command logged:\n${running.log}`);
  }
}

/** The documents in a JSONB table, by their id text. */
export async function rowsOf(world: World, table: string): Promise<Record<string, unknown>> {
  return Object.fromEntries((await world.sql(`SELECT id, doc FROM ${table}`)).map(({ id, doc }) => [id, doc]));
}

/** What `rowsOf` should give, for ids that are whole numbers, strings or ObjectIds. */
export async function documentsOf(world: World, name: string): Promise<Record<string, unknown>> {
  const documents = await collectionOf(world, name).find().toArray();
  return Object.fromEntries(documents.map((document) => [String(document._id), BSON.EJSON.serialize(document)]));
}

export async function untilMirrored(world: World, running: Running, name: string): Promise<void> {
  await untilEqual(running, () => rowsOf(world, name), await documentsOf(world, name));
}

export async function assertMirrored(world: World, name: string): Promise<void> {
  assert.deepEqual(await rowsOf(world, name), await documentsOf(world, name));
}

export async function idsIn(world: World, table: string): Promise<string[]> {
  return Object.keys(await rowsOf(world, table)).sort();
}

/** Stops a follower as an operator would, and returns its result. */
export async function stopCleanly(running: Running): Promise<ReturnType<typeof JSON.parse>> {
  const { code, log, json } = await running.stop("SIGTERM");
  assert.equal(code, 0, log);
  return json;
}
