import { setTimeout as delay } from "node:timers/promises";
import { SetupError } from "./programs.ts";

const DEADLINE_SECONDS = 120;

/** Polls until `probe` returns something truthy, and returns that. */
export async function waitUntil<T>(what: string, probe: () => Promise<T | false | undefined>): Promise<T> {
  const deadline = Date.now() + DEADLINE_SECONDS * 1000;
  while (Date.now() < deadline) {
    const result = await probe();
    if (result) return result;
    await delay(50);
  }
  throw new SetupError(`Waited ${DEADLINE_SECONDS} s in vain for ${what}.`);
}
