import { ConnectionPool, productOf, unsafeReleaseWarning } from "@mongo2yb/common/postgres";
import { Failure, messageOf, type RunContext, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Diagnosis } from "../../../load-target.ts";
import {
  checkFailedIndex,
  checkFence,
  checkKeyScans,
  checkNodes,
  checkRollback,
  checkTypes,
  type Finding,
} from "./checks.ts";
import { MOST_CONNECTIONS, openScratch, removeScratch, scratchName } from "./scratch.ts";
import { measureSpeeds, type Speed, suggestSettings } from "./speed.ts";

/** Leaves time to remove the schema within the minute. */
const LIMIT_MS = 40_000;
const RETRY_MS = 5000;
const TOO_SLOW = `not known, since the target or the link to it is too slow to be tried in ${LIMIT_MS / 1000} s; try from nearer by`;

/** Tries what the loader relies on, in a schema that it then removes. */
export async function diagnose(settings: Settings, context: RunContext): Promise<Diagnosis> {
  const pool = await ConnectionPool.open("target", settings, MOST_CONNECTIONS + 1, context);
  const schema = scratchName();
  context.log("info", `Trying the target in the schema ${schema}, which is removed within a minute`);
  const late = new AbortController();
  const timer = setTimeout(() => {
    late.abort();
    pool.interrupt();
  }, LIMIT_MS);
  try {
    return await examine(pool, schema, late.signal, context);
  } finally {
    clearTimeout(timer);
    // Even when the user has interrupted it.
    const regardless = { ...context, signal: new AbortController().signal, retryMs: RETRY_MS };
    await removeScratch(pool, schema, regardless)
      .catch((error: unknown) => context.log("warn", `Drop the schema ${schema} yourself. ${messageOf(error)}`))
      .finally(() => pool.close());
  }
}

async function examine(pool: ConnectionPool, schema: string, late: AbortSignal, whole: RunContext): Promise<Diagnosis> {
  // What the loader says of its made-up rows would only alarm.
  const log: RunContext["log"] = (_, message) => whole.log("debug", message);
  const context = {
    ...whole,
    log,
    signal: AbortSignal.any([whole.signal, late]),
    retryMs: Math.min(whole.retryMs, RETRY_MS),
  };
  const checks: Diagnosis["checks"] = [];
  const check = async (name: string, work: () => Finding | Promise<Finding>): Promise<void> => {
    try {
      stopIfAsked(context);
      checks.push({ name, ...(await work()) });
    } catch (error) {
      stopIfAsked(whole);
      const detail = late.aborted ? TOO_SLOW : messageOf(error).replaceAll("\n", " ");
      checks.push({ name, ok: false, detail });
    }
  };

  const warning = unsafeReleaseWarning(pool.engine);
  await check("Release", () => ({
    ok: !warning,
    detail: warning ?? productOf(pool.engine),
  }));
  await check("Nodes", () => checkNodes(pool));
  const { types, ordinary, repeating } = await openScratch(pool, schema, context).catch((error: unknown) => {
    if (!late.aborted) throw error;
    throw new Failure(
      `Making a few small tables took over ${LIMIT_MS / 1000} s.`,
      "Check the database's health and the network in between.",
    );
  });
  await check("Column types", () => checkTypes(types, context));
  await check("Rollback", () => checkRollback(repeating, context));
  await check("Fence", () => checkFence(repeating, context));
  await check("Failed index", () => checkFailedIndex(repeating, context));
  await check("Key scans", () => checkKeyScans(ordinary, context));
  let speeds: Speed[] = [];
  await check("Speed", async () => {
    speeds = await measureSpeeds(ordinary, context).catch((error: unknown) =>
      late.aborted ? [] : Promise.reject(error),
    );
    if (speeds.length === 0) return { ok: true, detail: TOO_SLOW };
    const each = speeds.map(
      ({ connections, rowsPerSecond }) => `${rowsPerSecond.toLocaleString("en")} on ${connections}`,
    );
    return { ok: true, detail: `rows of 300 bytes a second, by connections: ${each.join("; ")}` };
  });
  return {
    ok: checks.every(({ ok }) => ok),
    checks,
    speeds,
    suggested: speeds.length > 1 ? suggestSettings(speeds) : {},
  };
}
