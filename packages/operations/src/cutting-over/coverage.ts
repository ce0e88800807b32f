// What a cutover has compared, and when.

import { plural, someOf } from "@mongo2yb/common/runtime";
import type { LoadedCollection } from "@mongo2yb/loader";
import type { WrittenSince } from "./written-since.ts";

export interface Coverage {
  namespace: string;
  /** `written` means only the documents that were written since `since`, and those that differed before. */
  scope: "all" | "written";
  since: string | null;
  /** The comparison of all documents that vouches for the others. Times are in ISO 8601. */
  prepared: { beganAt: string; endedAt: string; documents: number } | null;
  /** Why all were compared, though `--prepare` was run. */
  reason: string | null;
}

export function coverageOf(traced: WrittenSince): Coverage {
  const { namespace } = traced.collection.plan;
  if ("whyAll" in traced) return { namespace, scope: "all", since: null, prepared: null, reason: traced.whyAll };
  const { beganAt, endedAt, documents, baseline } = traced.earlier;
  return { namespace, scope: "written", since: baseline.at, prepared: { beganAt, endedAt, documents }, reason: null };
}

export function wholeCoverage({ plan: { namespace } }: LoadedCollection): Coverage {
  return { namespace, scope: "all", since: null, prepared: null, reason: null };
}

export function describeCoverage(coverage: Coverage[]): string[] {
  const reasons = coverage.flatMap(({ namespace, reason }) => (reason === null ? [] : [[namespace, reason] as const]));
  const sentences = byReason(reasons).map(([names, reason]) => `Compared all of ${names}, as ${reason}.`);
  const prepared = coverage.flatMap((each) => each.prepared ?? []);
  if (prepared.length === 0) return sentences;
  const [began] = prepared.map(({ beganAt }) => beganAt).sort();
  const ended = prepared
    .map(({ endedAt }) => endedAt)
    .sort()
    .at(-1);
  const [since] = coverage.flatMap((each) => each.since ?? []).sort();
  const documents = prepared.reduce((sum, each) => sum + each.documents, 0);
  return [
    `\`cutover --prepare\` compared ${plural(documents, "document")} between ${began} and ${ended}. Of those collections, this run compared the documents that the source's change stream shows as written since ${since}, and any that differed before.`,
    `Edits made by hand in the target since ${began} are seen only by --full.`,
    ...sentences,
  ];
}

/** Takes reasons by namespace. */
export function describeUntraceable(reasons: Map<string, string>): string[] {
  return byReason(reasons).map(([names, reason]) => `The cutover will compare all of ${names} again, as ${reason}.`);
}

function byReason(reasons: Iterable<readonly [string, string]>): [names: string, reason: string][] {
  const groups = new Map<string, string[]>();
  for (const [namespace, reason] of reasons) groups.set(reason, [...(groups.get(reason) ?? []), namespace]);
  return [...groups].map(([reason, names]) => [someOf(names), reason]);
}
