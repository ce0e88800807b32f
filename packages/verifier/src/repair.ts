import type { RunContext } from "@mongo2yb/common/runtime";
import { type Item, writeOutOfBand } from "@mongo2yb/loader";
import type { Finding } from "./compare.ts";
import type { CollectionPair } from "./documents.ts";
import { compareAgain } from "./second-look.ts";

/** `missing` adds rows, and deletes or overwrites none. */
export type RepairScope = "all" | "missing";

/** Mends what was found through the loader's writer, then looks whether that worked. Returns what is still wrong. */
export async function repair(
  pair: CollectionPair,
  findings: Finding[],
  scope: RepairScope,
  context: RunContext,
): Promise<Finding[]> {
  const { to } = pair;
  const items = new Map<string, Item>();
  const strays: string[][] = [];
  for (const { key, item, rowKey } of findings) {
    if (key !== undefined && item) items.set(to.plan.repeatsIds ? to.documentKeyOf(item) : key, item);
    else if (rowKey) strays.push(rowKey);
  }
  if (scope === "all") await to.store.removeStrays(strays, true, context);
  const flags = { repairs: true, onlyIfMissing: scope === "missing" || undefined } as const;
  await writeOutOfBand(
    to,
    [...items.values()].map((item) => ({ ...item, ...flags })),
    context,
  );
  const left = await compareAgain(pair, items, context);
  return scope === "all" ? left : [...left, ...findings.filter(({ item }) => !item)];
}
