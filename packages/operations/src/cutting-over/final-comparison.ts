import type { Run } from "@mongo2yb/common/job";
import { mapLimited } from "@mongo2yb/common/runtime";
import { COLLECTIONS_AT_ONCE, type Compared, Comparer } from "../comparing/comparison.ts";
import type { Sides } from "../comparing/sides.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { type Coverage, coverageOf } from "./coverage.ts";
import { compareWrittenSince } from "./written-since.ts";

/** Compares what `--prepare` does not vouch for, and finishes the rows of all of it. */
export async function compareUnprepared(
  call: Invocation,
  sides: Sides,
  run: Pick<Run, "number">,
): Promise<Compared & { coverage: Coverage[] }> {
  const { context } = call;
  const comparer = await Comparer.open(call, sides);
  const traced = await compareWrittenSince(sides, comparer, run, context);
  const verdicts = await mapLimited(context, traced, COLLECTIONS_AT_ONCE, async (each, scope) => {
    const { collection } = each;
    if ("findings" in each) return comparer.verdictOf(collection, each.findings);
    scope.log("info", `Comparing all of ${collection.plan.namespace}, as ${each.whyAll}`);
    await sides.open.target.finishRows(sides.open.load, collection, scope);
    return comparer.compareAll(collection, scope);
  });
  return { verdicts, comparisons: comparer.comparisons, coverage: traced.map(coverageOf) };
}
