import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Sides } from "../comparing/sides.ts";

/** Refuses a job whose rows cannot be turned back into its documents. Changes nothing. */
export async function preflightFallback({ open, source, collections }: Sides, context: RunContext): Promise<void> {
  const refuse = (problem: string): Refusal =>
    new Refusal(`There can be no way back, as ${problem}.`, "Cut over without --fallback.");
  if (source.kind !== "server") throw refuse(`the source is ${source.product}, and not a MongoDB server`);
  if (open.load.deletes === "ignore") throw refuse("cdc.deletes=ignore has kept rows whose documents are gone");
  for (const { plan } of collections) {
    const key = (["transform.file", "mongo.pipeline"] as const).find((each) =>
      open.settings.forCollection(plan.name).has(each),
    );
    if (key) throw refuse(`${plan.namespace} went through ${key}, which cannot be undone`);
    if (plan.kind !== "collection")
      throw refuse(`${plan.namespace} is a ${plan.kind === "view" ? "view" : "time series"}`);
  }
  await open.recording(collections).check(context);
}
