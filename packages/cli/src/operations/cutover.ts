import type { IndexProfile, Plan } from "@mongo2yb/common/job";
import { Failure, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { firstChangeAfter, firstUnpublished, indexesOf, listCollections, type Source } from "@mongo2yb/extractor";
import { finishLoad, readCollections } from "@mongo2yb/loader";
import type { CollectionVerdict } from "../library/types.ts";
import { count, plural } from "../terminal/text.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { untilApplied, untilPublished } from "./catching-up.ts";
import { unknownJob, withPlannedSource } from "./remembered.ts";
import { openStoredLoad } from "./stored-load.ts";
import { runVerify } from "./verify.ts";

/** How long the source is watched for further writes, before the indexes are built. */
const QUIET_MS = 1500;

export interface CutoverResult {
  job: string;
  safe: boolean;
  /** One line that says whether it is safe to switch, and if not, why. */
  verdict: string;
  writesArriving: boolean;
  collections: CollectionVerdict[];
  skippedIndexes: { namespace: string; index: string; reason: string }[];
}

export async function runCutover(call: Invocation): Promise<CutoverResult> {
  const { job, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw unknownJob(call);
  const { books, load, settings: mapping } = await openStoredLoad(call);
  if (load.planId !== log.plan.id) {
    throw new Refusal(
      `The tables of the job "${job}" hold rows from an earlier plan.`,
      "Load them again with --replay or --restart.",
    );
  }
  const settings = withPlannedSource(call, log);
  const source: Source = await connections.source(settings);
  const pipeline = { books, load, transport, log };
  const now = await source.clusterTime(context);
  const writtenSince = async (ms: number): Promise<string | undefined> =>
    now && (await firstChangeAfter(source, settings, now, ms, context));
  const unsafe = (written: string): CutoverResult => ({
    job,
    safe: false,
    verdict: `NOT safe to switch: writes are still arriving in ${written}. Stop the application, then run cutover again.`,
    writesArriving: true,
    collections: [],
    skippedIndexes: [],
  });

  context.log("info", "Waiting until the target has every change up to now");
  const following = load.followed || log.stream !== undefined;
  if (!(await untilPublished(pipeline, following ? now : undefined, context))) {
    // With no extractor at work the job may still be up to date, if nothing was written since it stopped.
    if (!log.end || (await firstUnpublished(source, settings, log, context))) throw deserted("extractor", job);
  }
  if (!(await untilApplied(pipeline, context))) throw deserted("loader", job);
  const early = await writtenSince(QUIET_MS);
  if (early) return unsafe(early);

  await finishLoad(books, load, mapping, context, await presentIndexes(source, log.plan, context));
  const { ok, collections } = await runVerify(call);
  const late = await writtenSince(0);
  if (late) return { ...unsafe(late), collections };
  const skippedIndexes = (await readCollections(books, load)).flatMap(({ plan, finished }) =>
    (finished?.skipped ?? []).map((skipped) => ({ namespace: plan.namespace, ...skipped })),
  );
  return { job, safe: ok, verdict: verdictOf(ok, collections), writesArriving: false, collections, skippedIndexes };
}

/** The application may have added indexes since the job was planned, and may rely on a unique one. */
async function presentIndexes(
  source: Source,
  { collections }: Plan,
  context: RunContext,
): Promise<Map<string, IndexProfile[]>> {
  const wanted = new Set(collections.map(({ name }) => name));
  const indexes = new Map<string, IndexProfile[]>();
  for (const { name, kind } of await listCollections(source, context)) {
    if (kind === "collection" && wanted.has(name))
      indexes.set(`${source.database}.${name}`, await indexesOf(source, name, context));
  }
  return indexes;
}

function verdictOf(ok: boolean, collections: CollectionVerdict[]): string {
  const sum = (of: (collection: CollectionVerdict) => number): number =>
    collections.reduce((total, collection) => total + of(collection), 0);
  if (ok)
    return `Safe to switch: all ${count(sum(({ compared, dropped }) => compared - dropped))} documents equal their rows.`;
  const differences = sum(({ missing, extra, different }) => missing + extra + different);
  const letters = sum(({ deadLetters }) => deadLetters);
  const fix = differences === 0 ? "`mongo2yb dead-letters list`" : "`mongo2yb verify --repair`";
  return `NOT safe to switch: ${plural(differences, "difference")} and ${plural(letters, "dead letter")}. See ${fix}.`;
}

function deserted(role: "extractor" | "loader", job: string): Failure {
  return new Failure(
    `NOT safe to switch: the target is behind, and no ${role} of the job "${job}" is running.`,
    "Start `mongo2yb migrate --follow` (or `extract --follow` and `load --follow`), then run cutover again.",
  );
}
