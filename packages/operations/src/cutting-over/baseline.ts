// Whether an earlier comparison still speaks for the documents that nobody has written since.

import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import type { Run } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import type { Baseline, LoadedCollection } from "@mongo2yb/loader";
import type { Sides } from "../comparing/sides.ts";

/** The baseline for a comparison that begins now. `version` must have been taken before this call. */
export async function baselineOf(
  { open }: Sides,
  collection: LoadedCollection,
  run: Pick<Run, "number">,
  { at, version }: Pick<Baseline, "at" | "version">,
): Promise<Baseline> {
  const transform = open.settings.forCollection(collection.plan.name).get("transform.file");
  const digest = (...parts: string[]): string => createHash("sha256").update(JSON.stringify(parts)).digest("hex");
  // Comparing reports a transform that cannot be read.
  const code = transform ? await readFile(transform, "latin1").catch(() => "") : "";
  return {
    at,
    version,
    run: run.number,
    tables: digest(await open.target.fingerprintOf(collection)),
    rules: digest(code, open.load.deletes),
    otherWriter: await open.target.findOtherWriter(open.load, collection),
  };
}

/** Call it before the target is finished, which may remove such a writer, or add one that has had no time to act. */
export async function noteOtherWriters({ open, collections }: Sides): Promise<void> {
  const preparations = await open.readPreparations();
  for (const collection of collections) {
    const preparation = preparations.get(collection.plan.topic);
    const otherWriter = preparation && (await open.target.findOtherWriter(open.load, collection));
    if (!preparation || otherWriter === undefined) continue;
    for (const comparison of [preparation.finished, preparation.underWay])
      if (comparison) comparison.baseline.otherWriter = otherWriter;
    await open.savePreparation(collection, preparation);
  }
}

export function whyUnreliable({ otherWriter }: Pick<Baseline, "otherWriter">): string | undefined {
  return otherWriter && `${otherWriter} could change it in the target`;
}

export async function whyOutdated(
  sides: Sides,
  collection: LoadedCollection,
  run: Pick<Run, "number">,
  baseline: Baseline,
): Promise<string | undefined> {
  if (baseline.run !== run.number) return "the job has read the source again since";
  if (baseline.otherWriter !== undefined) return whyUnreliable(baseline);
  const { tables, rules } = await baselineOf(sides, collection, run, baseline);
  if (tables !== baseline.tables)
    return "what holds it in the target was truncated, rewritten, altered or joined by another job since";
  return rules === baseline.rules ? undefined : "its transform or cdc.deletes has changed since";
}

/** Why the source cannot tell which of the collection's rows need another look, if it cannot. */
export async function whyUntraceable(
  { open, source, catalog }: Sides,
  collection: LoadedCollection,
  version: Version | undefined,
): Promise<string | undefined> {
  const { plan } = collection;
  const history = source.writeHistory?.(open.settings);
  if (!history || version === undefined) return "only a MongoDB replica set tells a second reader what was written";
  const { keyedById } = await open.target.openCollection(open.load, collection, open.settings.forCollection(plan.name));
  if (!keyedById) return "its table is not keyed by _id";
  const entry = catalog.find(({ name }) => name === plan.name);
  return entry ? history.whyIncomplete(entry) : "the collection is gone";
}
