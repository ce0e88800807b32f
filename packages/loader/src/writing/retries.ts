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

type RetryFlags = Pick<Item, "mayAwaitParent" | "onlyIfMissing">;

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

/**
 * Tries the dead letters of these violations for as long as that helps. Rows that a foreign key refused are tried in
 * whole pages first, and only then one by one, which is far slower.
 */
export async function retryViolations(
  target: LoadTarget,
  load: Load,
  settings: Settings,
  violations: PassingViolation[],
  context: RunContext,
): Promise<void> {
  const { state } = target;
  let left = await state.countDeadLetters(load);
  if (violations.every((violation) => left[violation] === 0)) return;
  // Nobody has asked for this try, so after a cutover it only adds rows.
  const { cutover } = await state.readLoad(load);
  const sparing: RetryFlags = cutover && !cutover.overwrites ? { onlyIfMissing: true } : {};
  for (const violation of violations) {
    if (violation === "duplicateKey" && sparing.onlyIfMissing) continue;
    for (const mayAwaitParent of violation === "foreignKey" ? [true, false] : [false]) {
      for (let before = Number.POSITIVE_INFINITY; left[violation] > 0 && left[violation] < before; ) {
        before = left[violation];
        const pages = state.readDeadLetters(load, violation);
        await retryPages(target, load, settings, pages, { mayAwaitParent, ...sparing }, context);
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
function itemOfDeadLetter(deadLetter: DeadLetter, flags: RetryFlags): Item[] {
  const { recordKey, value, offset, retries } = deadLetter;
  const header = parseHeader(deadLetter.header ?? "");
  if (!header) return [];
  return [
    rejectedIfFlawed({ ...itemOf(recordKey, value, header, offset ?? -1), retry: retries + 1, ...flags }, header),
  ];
}
