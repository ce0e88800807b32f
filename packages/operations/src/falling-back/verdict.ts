// Whether it is safe to switch back.

import type { Caveat, CollectionVerdict } from "@mongo2yb/common/api";
import { count, plural, type RunContext, retrying, someOf } from "@mongo2yb/common/runtime";
import type { LoadedCollection } from "@mongo2yb/loader";
import { allEqual, sumOf } from "../comparing/differences.ts";
import type { WayBack } from "./way-back.ts";

/** Compares every row with its document. */
export async function compareBack(
  { sides, carriers }: WayBack,
  context: RunContext,
): Promise<{ collections: CollectionVerdict[]; caveats: Caveat[] }> {
  const [collections, caveats]: [CollectionVerdict[], Caveat[]] = [[], []];
  for (const [index, carrier] of carriers.entries()) {
    const { namespace } = carrier.plan;
    const { rounded, leftOut, ...counts } = await retrying(context, () => carrier.compare(context));
    collections.push({
      namespace,
      table: sides.open.target.tablesOf(sides.collections[index] as LoadedCollection)[0],
      ...counts,
    });
    const overridden =
      leftOut.size > 0
        ? [
            `values in _extra LEFT OUT, as a column or child table has another for that field: ${someOf([...leftOut].sort())}`,
          ]
        : [];
    for (const detail of [...(await carrier.rows.findLeftOut(context)), ...overridden])
      caveats.push({ kind: "left-out", namespace, detail, sql: null });
    if (rounded.size > 0)
      caveats.push({
        kind: "rounded",
        namespace,
        detail: `timestamps lost their microseconds: ${someOf([...rounded].sort())}`,
        sql: null,
      });
  }
  return { collections, caveats };
}

export function verdictOfWayBack(collections: CollectionVerdict[], unaccepted: Caveat[]): string {
  const [differences, deadLetters] = [
    sumOf(collections, "missing", "extra", "different"),
    sumOf(collections, "deadLetters"),
  ];
  if (differences + deadLetters + unaccepted.length === 0)
    return `Safe to switch back: ${allEqual(sumOf(collections, "compared"))}. Changes are no longer recorded.`;
  const reasons = [
    differences > 0 &&
      `${plural(differences, "difference")}. Adding --catch-up overwrites ${count(sumOf(collections, "different"))} and deletes ${plural(sumOf(collections, "extra"), "document")} in MongoDB, to match the rows.`,
    deadLetters > 0 && `${plural(deadLetters, "dead letter")}: see \`mongo2yb dead-letters list\`, and mend the rows.`,
    unaccepted.length > 0 && `${plural(unaccepted.length, "caveat")}, which --accept left-out accepts.`,
  ];
  return `NOT safe to switch back: ${reasons.filter(Boolean).join(" ")}`;
}
