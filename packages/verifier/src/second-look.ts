import { contentOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Item } from "@mongo2yb/loader";
import { compareItems, type Finding } from "./compare.ts";
import { type CollectionPair, deleteOf, readByKeys } from "./documents.ts";

const ROUNDS = 5;

/** The documents as they are now; a delete stands for each that is gone. */
async function readAgain(pair: CollectionPair, keys: string[], context: RunContext): Promise<Map<string, Item>> {
  const time = await pair.now(context);
  const items = new Map(keys.map((key) => [key, deleteOf(key, time)]));
  await readByKeys(pair, keys, time, context, (key, item) => item.dropped ?? items.set(key, item));
  return items;
}

/** What is wrong with the rows of these documents and deletes. */
export async function compareAgain(
  pair: CollectionPair,
  items: Map<string, Item>,
  context: RunContext,
): Promise<Finding[]> {
  const { to } = pair;
  const isGone = (item: Item): boolean => item.header?.operation === "delete";
  const { findings } = await compareItems(
    to,
    [...items.values()].filter((item) => !isGone(item)),
    true,
    context,
  );
  const gone = [...items].filter(([, item]) => isGone(item)).map(([key]) => key);
  if (gone.length === 0) return findings;
  const extra = (await to.store.findKeys(gone)).map(
    (row): Finding => ({ kind: "extra", ...row, item: items.get(row.key ?? "") }),
  );
  return [...findings, ...extra];
}

/**
 * While changes flow, a row may just be late. A difference counts only if it is still there after the target has
 * caught up, and the document stood still meanwhile. `changing` counts those that never stood still.
 */
export async function lookAgain(
  pair: CollectionPair,
  suspects: Finding[],
  waitForLag: (context: RunContext) => Promise<void>,
  context: RunContext,
): Promise<{ confirmed: Finding[]; changing: number }> {
  const confirmed = suspects.filter(({ key }) => key === undefined);
  let open = await readAgain(
    pair,
    suspects.flatMap(({ key }) => key ?? []),
    context,
  );
  // A document can change and change back between two reads, so it has to stand still twice running.
  let stoodStill = new Set<string | undefined>();
  for (let round = 0; round < ROUNDS && open.size > 0; round++) {
    await waitForLag(context);
    const findings = await compareAgain(pair, open, context);
    const later = await readAgain(
      pair,
      findings.flatMap(({ key }) => key ?? []),
      context,
    );
    const still = new Set<string | undefined>();
    for (const finding of findings) {
      const [before, after] = [open.get(finding.key ?? ""), later.get(finding.key ?? "")];
      if (before && after && !contentOf(before).equals(contentOf(after))) continue;
      still.add(finding.key);
      if (!stoodStill.has(finding.key)) continue;
      confirmed.push({ ...finding, item: after });
      later.delete(finding.key ?? "");
    }
    open = later;
    stoodStill = still;
  }
  return { confirmed, changing: open.size };
}
