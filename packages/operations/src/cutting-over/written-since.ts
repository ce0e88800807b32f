// Comparing only the documents that were written since `cutover --prepare` compared them all.

import type { Run } from "@mongo2yb/common/job";
import type { Version } from "@mongo2yb/common/records";
import { mapLimited, type RunContext } from "@mongo2yb/common/runtime";
import {
  type Findings,
  type FinishedComparison,
  type LoadedCollection,
  mergeKeys,
  type Preparation,
} from "@mongo2yb/loader";
import { COLLECTIONS_AT_ONCE, type Comparer } from "../comparing/comparison.ts";
import type { Sides } from "../comparing/sides.ts";
import { whyOutdated, whyUntraceable } from "./baseline.ts";

/** Keys are compared whenever this much of them has piled up, which bounds the memory. */
const MOST_KEY_CHARACTERS = 4 << 20;
const EXAMPLES = 15;
const TRANSFORM_SAMPLE = 200;

/** One collection: what was found among its written documents, or why they cannot stand for all. */
export type WrittenSince = { collection: LoadedCollection } & (
  | { earlier: FinishedComparison; findings: Findings }
  | { whyAll: string }
);

interface Trace {
  collection: LoadedCollection;
  earlier: FinishedComparison;
  /** Not compared yet. */
  keys: Set<string>;
  findings: Findings;
}

/** Also looks again at all that differed before, and finishes the rows of both. */
export async function compareWrittenSince(
  sides: Sides,
  comparer: Comparer,
  run: Pick<Run, "number">,
  context: RunContext,
): Promise<WrittenSince[]> {
  const { open, source, collections } = sides;
  const preparations = await open.readPreparations();
  const traces = new Map<string, Trace>();
  const reasons = new Map<string, string>();
  for (const collection of collections) {
    const { name, topic } = collection.plan;
    const begun = await beginTrace(sides, collection, run, preparations.get(topic));
    if (typeof begun === "string") reasons.set(name, begun);
    else if (await transformsOtherwise(sides, comparer, begun, context))
      reasons.set(name, "a sample shows that its transform may give other results now");
    else traces.set(name, begun);
  }

  const compareKeys = (): Promise<unknown> =>
    mapLimited(
      context,
      [...traces.values()].filter(({ keys }) => keys.size > 0),
      COLLECTIONS_AT_ONCE,
      async (trace, scope) => {
        const keys = [...trace.keys];
        trace.keys.clear();
        trace.findings = sumOfFindings(trace.findings, await comparer.compare(trace.collection, { keys }, scope));
        await open.target.finishRows(open.load, trace.collection, scope, keys);
      },
    );
  const [oldest] = [...traces.values()].flatMap(({ earlier }) => earlier.baseline.version ?? []).sort();
  let characters = 0;
  for await (const writes of (oldest && source.writeHistory?.(open.settings).read(oldest, context)) || []) {
    for (const write of writes) {
      for (const name of write.collection === undefined ? [...traces.keys()] : [write.collection]) {
        const trace = traces.get(name);
        if (!trace || write.version <= (trace.earlier.baseline.version as Version)) continue;
        if ("whyAny" in write) {
          traces.delete(name);
          reasons.set(name, write.whyAny);
        } else if (trace.keys.size < trace.keys.add(write.key).size) characters += write.key.length;
      }
    }
    if (traces.size === 0) break;
    if (characters < MOST_KEY_CHARACTERS) continue;
    await compareKeys();
    characters = 0;
  }
  await compareKeys();
  return collections.map(
    (collection) =>
      traces.get(collection.plan.name) ?? { collection, whyAll: reasons.get(collection.plan.name) as string },
  );
}

/** Returns why not, if it cannot. */
async function beginTrace(
  sides: Sides,
  collection: LoadedCollection,
  run: Pick<Run, "number">,
  { finished: earlier, underWay }: Partial<Preparation> = {},
): Promise<Trace | string> {
  if (!earlier) return "--prepare has not compared it";
  const later = underWay?.findings ?? underWay?.progress?.findings;
  const keys = mergeKeys(earlier.keys, later ? later.keys : []);
  const why =
    (await whyUntraceable(sides, collection, earlier.baseline.version)) ??
    (await whyOutdated(sides, collection, run, earlier.baseline));
  if (why !== undefined) return why;
  if (!keys) return "the differences found since --prepare began could not all be kept";
  if (earlier.hadRows && !(await sides.open.target.hasRows(collection))) return "its table is empty now";
  const counts = {
    compared: 0,
    missing: 0,
    extra: 0,
    different: 0,
    deadLetters: 0,
    dropped: 0,
    changing: 0,
    repaired: 0,
  };
  return { collection, earlier, keys: new Set(keys), findings: { ...counts, examples: [], notes: [], keys: [] } };
}

/** A transform can depend on more than its own file, such as a module that it imports. */
async function transformsOtherwise(
  { open }: Sides,
  comparer: Comparer,
  { collection, keys }: Trace,
  context: RunContext,
): Promise<boolean> {
  if (!open.settings.forCollection(collection.plan.name).get("transform.file")) return false;
  const found = await comparer.compare(collection, { sample: TRANSFORM_SAMPLE }, context);
  return found.keys?.every((key) => keys.has(key)) !== true;
}

function sumOfFindings(a: Findings, b: Findings): Findings {
  const sum = { ...a, examples: [...a.examples, ...b.examples].slice(0, EXAMPLES), keys: mergeKeys(a.keys, b.keys) };
  for (const field of ["compared", "missing", "extra", "different", "deadLetters", "dropped", "changing"] as const) {
    sum[field] += b[field];
  }
  return sum;
}
