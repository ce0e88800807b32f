import { type Caveat, type CollectionVerdict, isUnsafe, type Options } from "@mongo2yb/common/api";
import {
  Interrupted,
  pause,
  Refusal,
  type RunContext,
  stopIfAsked,
  type Task,
  withHelpers,
} from "@mongo2yb/common/runtime";
import { type FallbackState, type Lease, type OpenLoad, withLease } from "@mongo2yb/loader";
import { isClean } from "../comparing/differences.ts";
import { openSides, type Sides } from "../comparing/sides.ts";
import type { CollectionCarrier } from "../falling-back/collection-carrier.ts";
import { compareBack, verdictOfWayBack } from "../falling-back/verdict.ts";
import { WayBack } from "../falling-back/way-back.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { openStoredLoad } from "../job/stored-load.ts";

/** How long the tables are watched for further writes. */
const QUIET_MS = 1500;
const LOOK_EVERY_MS = 250;

export interface FallbackOptions extends Options {
  /** Carry all changes back, compare, and stop recording if it is safe to switch back. */
  finish?: boolean | undefined;
  /** Only stop recording. */
  abandon?: boolean | undefined;
  /** First make every document what its rows say. */
  catchUp?: boolean | undefined;
}

export interface FallbackResult {
  job: string;
  state: FallbackState;
  /** Null unless it was asked to finish. */
  safe: boolean | null;
  verdict: string;
  writesArriving: boolean;
  /** Documents that this command wrote or deleted. */
  changes: number;
  deadLetters: number;
  collections: CollectionVerdict[];
  caveats: Caveat[];
}

export async function runFallback(call: Invocation<FallbackOptions>): Promise<FallbackResult> {
  const { job, options, context } = call;
  if (options.abandon && (options.finish || options.catchUp))
    throw new Refusal("--abandon carries nothing back.", "Give it alone, or leave it out.");
  const { open } = await openStoredLoad(call);
  const state = open.load.cutover?.fallback;
  if (options.abandon) return abandon(call, open);
  if (state !== "recording" && !(state === "finished" && options.finish)) {
    throw state === undefined
      ? new Refusal(
          `The job "${job}" records no changes for a way back.`,
          "Begin that with `mongo2yb cutover --fallback`.",
        )
      : new Refusal(
          `The way back of the job "${job}" was ${state}, so changes are no longer recorded.`,
          "To begin afresh, use `mongo2yb migrate --restart`.",
        );
  }
  const sides = await openSides(call, true);
  if (sides.collections.length < sides.loaded.length)
    throw new Refusal("A fall-back is of the whole job.", "Leave out --collection.");
  await untilLoadersHaveStopped(call, open);
  if (options.finish)
    return alone(open, context, async (scope) => finish(await WayBack.open(call, sides), options, scope));
  return follow(call, sides);
}

/** The cutover stops them, but not those of an earlier release, which would bring our own writes back over newer rows. */
async function untilLoadersHaveStopped({ connections, context }: Invocation, { load }: OpenLoad): Promise<void> {
  if (connections.hasBrokers !== (load.transport === "kafka")) return;
  const transport = await connections.transport();
  const isRunning = async (): Promise<boolean> => (await transport.members(load.group)).length > 0;
  if (await isRunning())
    context.log(
      "warn",
      "Waiting until the job's loaders have stopped. If one is of an earlier release, stop it yourself",
    );
  while (await isRunning()) {
    await pause(LOOK_EVERY_MS, context.signal);
    stopIfAsked(context);
  }
}

/** One process carries changes at a time. One that is to end the way back first asks it to stand aside. */
function leasesOf({ load }: OpenLoad): Record<"carrying" | "ending", Lease> {
  return {
    carrying: { name: `fallback ${load.id}`, purpose: "carrying changes back" },
    ending: { name: `fallback end ${load.id}`, purpose: "ending the way back" },
  };
}

function alone<T>(open: OpenLoad, context: RunContext, work: (scope: RunContext) => Promise<T>): Promise<T> {
  const { carrying, ending } = leasesOf(open);
  const { leases } = open.target.state;
  return withLease(leases, ending, context, (scope) => withLease(leases, carrying, scope, work));
}

function resultOf(
  { load }: OpenLoad,
  state: FallbackState,
  verdict: string,
  carriers: CollectionCarrier[],
): FallbackResult {
  const sum = (of: (carrier: CollectionCarrier) => number): number =>
    carriers.reduce((total, carrier) => total + of(carrier), 0);
  return {
    job: load.job,
    state,
    safe: null,
    verdict,
    writesArriving: false,
    changes: sum(({ changes }) => changes),
    deadLetters: sum(({ deadLetters }) => deadLetters.size),
    collections: [],
    caveats: [],
  };
}

async function follow(call: Invocation<FallbackOptions>, sides: Sides): Promise<FallbackResult> {
  const { options, context } = call;
  const { open } = sides;
  const { leases } = open.target.state;
  const { carrying, ending } = leasesOf(open);
  const isEnding = async (): Promise<boolean> => (await leases.holderOf(ending.name)) !== undefined;
  let [carriers, changes, catchesUp] = [[] as CollectionCarrier[], 0, options.catchUp === true];
  const carry = async (scope: RunContext): Promise<void> => {
    if ((await open.fallbackState()) !== "recording") return;
    // Afresh, as whoever had the lease may have changed the dead letters.
    const way = await WayBack.open(call, sides);
    changes += resultOf(open, "recording", "", carriers).changes;
    carriers = way.carriers;
    let standsAside = false;
    const watch: Task = async ({ signal }) => {
      for (; !signal.aborted; await pause(LOOK_EVERY_MS, signal)) standsAside ||= await isEnding();
    };
    await withHelpers(scope, [watch, (inner) => way.watchTables(inner)], async (inner) => {
      if (catchesUp) await way.catchUp(inner);
      catchesUp = false;
      inner.log("info", "Carrying changes back to MongoDB");
      await way.carry(() => standsAside, inner);
    });
  };
  let state: FallbackState | undefined = "recording";
  try {
    while (state === "recording") {
      await withLease(leases, carrying, context, carry);
      while (await isEnding()) {
        await pause(LOOK_EVERY_MS, context.signal);
        stopIfAsked(context);
      }
      state = await open.fallbackState();
    }
  } catch (error) {
    if (!(error instanceof Interrupted && context.signal.aborted)) throw error;
  }
  const verdict =
    state === "recording"
      ? "Stopped. Changes are still recorded; run the same command again to go on."
      : `The way back was ${state}.`;
  const result = resultOf(open, state ?? "abandoned", verdict, carriers);
  return { ...result, changes: changes + result.changes };
}

async function finish(way: WayBack, { catchUp }: FallbackOptions, context: RunContext): Promise<FallbackResult> {
  const {
    sides: { open },
    recording,
    carriers,
  } = way;
  const state = (await open.fallbackState()) as FallbackState;
  const writtenNow = async (): Promise<string | undefined> => (state === "recording" ? way.drain(context) : undefined);
  const stillWriting = (namespace: string): FallbackResult => ({
    ...resultOf(
      open,
      state,
      `NOT safe to switch back: writes are still arriving in the tables of ${namespace}. Stop the application, then run fallback --finish again.`,
      carriers,
    ),
    safe: false,
    writesArriving: true,
  });
  if (catchUp && state === "recording") await way.catchUp(context);
  await writtenNow();
  await pause(QUIET_MS, context.signal);
  const early = await writtenNow();
  if (early) return stillWriting(early);
  const { collections, caveats } = await compareBack(way, context);
  const late = await writtenNow();
  if (late) return { ...stillWriting(late), collections, caveats };

  const accepted = open.settings.get("cutover.accept") ?? [];
  const unaccepted = caveats.filter((caveat) => isUnsafe(caveat) && !accepted.includes(caveat.kind));
  const safe = isClean(collections) && unaccepted.length === 0;
  if (safe) {
    await open.saveFallback("finished", context);
    await recording.end(context);
  }
  return {
    ...resultOf(open, safe ? "finished" : state, verdictOfWayBack(collections, unaccepted), carriers),
    safe,
    collections,
    caveats,
  };
}

async function abandon({ job, context }: Invocation, open: OpenLoad): Promise<FallbackResult> {
  return alone(open, context, async (scope) => {
    const state = await open.fallbackState();
    if (state === "recording") await open.saveFallback("abandoned", scope);
    // A cutover that was killed may have left a slot too.
    const hadSlot = await open.recording([]).end(scope);
    if (!state && !hadSlot)
      throw new Refusal(`The job "${job}" records no changes for a way back.`, "There is nothing to abandon.");
    return state === "finished"
      ? resultOf(open, state, "The way back was finished, so there is nothing to abandon.", [])
      : resultOf(
          open,
          "abandoned",
          "Changes are no longer recorded. MongoDB lacks those that were not carried back.",
          [],
        );
  });
}
