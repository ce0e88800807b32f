// Trying dead letters again.

import { parseHeader } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { type Item, itemOf, rejectedIfFlawed } from "../item.ts";
import type { LoadTarget } from "../load-target.ts";
import type { DeadLetter, DueForRetry, PassingViolation } from "../state/dead-letter.ts";
import type { Load, LoadedCollection } from "../state/load.ts";
import { Destinations } from "./destination.ts";
import { writeOutOfBand } from "./out-of-band.ts";

type RetryFlags = Pick<Item, "willBeRetried" | "onlyIfMissing"> & {
  /** A duplicate that has been tried this often is taken to last. */
  lastingAfter?: number | undefined;
};

/**
 * - `quick` only retries values that were moving, and does not search long for those that still are.
 * - `thorough` also retries what foreign keys refused, and tries each row that is left by itself.
 * - `preparing` and `final` then let a prepared unique index give way to a duplicate that lasts. Once writes have stopped, all do.
 */
export type RetryEffort = "quick" | "thorough" | "preparing" | "final";

const LASTING_AFTER_TRIES = { quick: undefined, thorough: undefined, preparing: 4, final: 0 };

/** All of them, or those that are due. Returns how many it tried. */
export function retryDeadLetters(
  target: LoadTarget,
  load: Load,
  settings: Settings,
  due: DueForRetry | undefined,
  context: RunContext,
): Promise<number> {
  return retryPages(target, load, settings, target.state.readDeadLetters(load, due), {}, context);
}

/** Tries the dead letters whose refusal may have passed, for as long as that helps: in whole pages first, and only then one by one. */
export async function retryViolations(
  target: LoadTarget,
  load: Load,
  settings: Settings,
  effort: RetryEffort,
  context: RunContext,
): Promise<void> {
  const { state } = target;
  let left = await state.countDeadLetters(load);
  if (left.foreignKey + left.duplicateKey === 0) return;
  // Nobody has asked for this try, so after a cutover it only adds rows.
  const { cutover } = await state.readLoad(load);
  const sparing: RetryFlags = cutover && !cutover.overwrites ? { onlyIfMissing: true } : {};
  const violations: PassingViolation[] = [
    ...(effort === "quick" ? [] : ["foreignKey" as const]),
    ...(sparing.onlyIfMissing ? [] : ["duplicateKey" as const]),
  ];
  const rounds: RetryFlags[] = [
    { willBeRetried: true },
    ...(effort === "quick" ? [] : [{ lastingAfter: LASTING_AFTER_TRIES[effort] }]),
  ];
  for (const violation of violations) {
    for (const flags of rounds) {
      for (let before = Number.POSITIVE_INFINITY; left[violation] > 0 && left[violation] < before; ) {
        before = left[violation];
        await retryPages(
          target,
          load,
          settings,
          state.readDeadLetters(load, violation),
          { ...flags, ...sparing },
          context,
        );
        left = await state.countDeadLetters(load);
      }
    }
  }
}

async function retryPages(
  target: LoadTarget,
  load: Load,
  settings: Settings,
  pages: AsyncGenerator<DeadLetter[]>,
  flags: RetryFlags,
  context: RunContext,
): Promise<number> {
  const destinations = new Destinations(target, load, settings);
  let collections: LoadedCollection[] | undefined;
  let tried = 0;
  try {
    for await (const page of pages) {
      collections ??= await target.refresh(await target.state.readCollections(load), settings);
      const collection = collections.find(({ plan }) => plan.topic === page[0]?.topic);
      if (!collection) continue;
      const to = await destinations.open(collection);
      const items = page.flatMap((deadLetter) => itemOfDeadLetter(deadLetter, flags));
      await writeOutOfBand(to, await to.transformed(items), context);
      tried += items.length;
    }
  } finally {
    await destinations.close();
  }
  return tried;
}

/** A record that is not ours has nothing to try. */
function itemOfDeadLetter(deadLetter: DeadLetter, { lastingAfter, ...flags }: RetryFlags): Item[] {
  const { recordKey, value, offset, retries } = deadLetter;
  const header = parseHeader(deadLetter.header ?? "");
  if (!header) return [];
  return [
    rejectedIfFlawed(
      {
        ...itemOf(recordKey, value, header, offset ?? -1),
        retry: retries + 1,
        isLastingDuplicate: lastingAfter !== undefined && retries >= lastingAfter,
        ...flags,
      },
      header,
    ),
  ];
}
