import { type Caveat, type CollectionVerdict, isUnsafe, type TableUsage, type TodoOptions } from "@mongo2yb/common/api";
import { followsChanges, knownSourceOf } from "@mongo2yb/common/job";
import { Failure, Refusal } from "@mongo2yb/common/runtime";
import { addCollections, findReferencesNow, planCollections, withPlannedSource } from "@mongo2yb/extractor";
import { type Assessment, type Inspection, refuseEnded, requestLoad } from "@mongo2yb/loader";
import { compare, uncopiedVerdicts } from "../comparing/comparison.ts";
import { safeVerdict, unsafeVerdict } from "../comparing/cutover-verdict.ts";
import { isClean } from "../comparing/differences.ts";
import { type Pipeline, untilApplied, untilPublished } from "../comparing/lag.ts";
import { inspect, openSides, type Sides } from "../comparing/sides.ts";
import { preflightFallback } from "../falling-back/preflight.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { outputFile } from "../invocation/output-file.ts";
import { unknownJob } from "../job/unknown-job.ts";

/** How long the source is watched for further writes, before the indexes are built. */
const QUIET_MS = 1500;

export interface CutoverResult extends TableUsage {
  job: string;
  safe: boolean;
  /** One line that says whether it is safe to switch, and if not, why. */
  verdict: string;
  writesArriving: boolean;
  collections: CollectionVerdict[];
  skippedIndexes: { namespace: string; index: string; reason: string }[];
  caveats: Caveat[];
  /** When the first safe verdict was given. */
  cutoverAt: string | null;
}

export interface CutoverOptions extends TodoOptions {
  /** After a safe verdict, end the load for good, and record the tables' changes for `fallback`. */
  fallback?: boolean | undefined;
}

export async function runCutover(call: Invocation<CutoverOptions>): Promise<CutoverResult> {
  const { options, connections, context } = call;
  const todoFile = outputFile(call, "--todo", options.todo);
  const result = await judge(call);
  if (options.todo === undefined) return result;

  // The documents may have changed much since the job was planned. This comes last, so as not to widen the gap between the comparison and the verdict.
  const { open, source, catalog, loaded } = await openSides(call, false);
  const entries = catalog.filter(({ name }) => loaded.includes(name));
  const references = await findReferencesNow({ job: call.job, source, settings: open.settings }, entries, context);
  const assessment = await open.assess(await connections.log(), references);
  await todoFile(() => assessment.todo(context));
  return { ...result, references: assessment.references };
}

async function judge(call: Invocation<CutoverOptions>): Promise<CutoverResult> {
  const { job, options, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw await unknownJob(call);
  // The verdict is on the whole job, so a --collection that names only part of it is refused.
  withPlannedSource(job, call.settings, log);
  if (options.fallback) await preflightFallback(await openSides(call, false), context);
  let sides = await openSides(call, true);
  const { source, open } = sides;
  const { target, load, settings } = open;
  const feed = source.changeFeed?.(settings, log);
  if (load.planId !== log.plan.id) {
    throw new Refusal(
      `The tables of the job "${job}" hold rows from an earlier plan.`,
      "Load them again with --replay or --restart.",
    );
  }
  const pipeline = { open, transport, log };
  if (load.cutover?.fallback !== "recording") refuseEnded(load);
  if (!followsChanges({ log, load }) && (await feed?.hasUnread?.(log.positions, context)))
    throw nobodyRunning("extractor", job);
  const now = await source.currentVersion(context);
  const writtenSince = async (ms: number): Promise<string | undefined> =>
    now && (await feed?.firstChangeAfter(now, ms, context));
  const assessNow = (): Promise<Assessment> => open.assess(log);
  const resultOf = (
    verdict: string,
    collections: CollectionVerdict[],
    { caveats, skippedIndexes, references, indexExpressions }: Assessment,
  ): CutoverResult => ({
    job,
    safe: false,
    verdict,
    writesArriving: false,
    collections,
    skippedIndexes: [...skippedIndexes].flatMap(([namespace, notes]) =>
      notes.map(({ index, reason }) => ({ namespace, index, reason })),
    ),
    caveats,
    references,
    indexExpressions,
    cutoverAt: load.cutover?.at ?? null,
  });
  const stillWriting = async (namespace: string, collections: CollectionVerdict[]): Promise<CutoverResult> => {
    const verdict = `NOT safe to switch: writes are still arriving in ${namespace}. Stop the application, then run cutover again.`;
    await inspect(sides, {}, context);
    return { ...resultOf(verdict, collections, await assessNow()), writesArriving: true };
  };

  if (load.cutover?.fallback) {
    const verdict = `Safe to switch since ${load.cutover.at}. The tables' changes are recorded for \`mongo2yb fallback\`.`;
    return { ...resultOf(verdict, [], await assessNow()), safe: true };
  }
  context.log("info", "Waiting until the target has every change up to now");
  const following = followsChanges({ log, load });
  if (!(await untilPublished(pipeline, following ? now : undefined, context))) {
    // With no extractor at work the job may still be up to date, if nothing was written since it stopped.
    const isBehind = () =>
      feed?.hasUnread?.(log.positions, context) ?? feed?.firstChangeAfter(log.feedPosition, 0, context);
    if (!log.end || (await isBehind())) throw nobodyRunning("extractor", job);
  }
  if (!(await untilApplied(pipeline, context))) throw nobodyRunning("loader", job);
  const early = await writtenSince(QUIET_MS);
  if (early) return stillWriting(early, []);

  await addEmptyCollections(call, sides, pipeline, await inspect(sides, {}, context));
  sides = await openSides(call, true);
  await open.retryOrphans(context);
  await target.finish(load, settings, "all", context);
  // Before the comparison, so that no write can fall between the two.
  const recording = options.fallback ? open.recording(sides.collections) : undefined;
  try {
    await recording?.begin(context);
    const { verdicts, comparisons } = await compare(call, sides);
    const inspection = await inspect(sides, comparisons, context);
    const collections = [...verdicts, ...(await uncopiedVerdicts(call, sides, inspection))];
    const late = await writtenSince(0);
    if (late) return await stillWriting(late, collections);

    const accepted = settings.get("cutover.accept") ?? [];
    const { judgement, cutover } = await open.recordCutover(
      { run: log.run.number, ...(recording && { fallback: "recording" }) },
      async () => {
        const assessment = await assessNow();
        const unaccepted = assessment.caveats.filter((caveat) => isUnsafe(caveat) && !accepted.includes(caveat.kind));
        return { assessment, unaccepted, safe: isClean(verdicts) && unaccepted.length === 0 };
      },
      context,
    );
    const { assessment, unaccepted, safe } = judgement;
    const nextStep = recording
      ? " The load has ended, and the tables' changes are recorded for `mongo2yb fallback`."
      : log.run.needsFeed
        ? " Then stop the follower, and run `mongo2yb clean`, which drops its replication slot."
        : "";
    const verdict = safe
      ? safeVerdict(verdicts, assessment.caveats) + nextStep
      : unsafeVerdict(verdicts, unaccepted, open);
    return { ...resultOf(verdict, collections, assessment), safe, cutoverAt: cutover?.at ?? null };
  } finally {
    if (recording && !(await open.fallbackState())) await recording.end(context);
  }
}

/** A collection gets its table with its first document, but the application needs one for the empty ones too. */
async function addEmptyCollections(
  call: Invocation,
  sides: Sides,
  { log, transport }: Pipeline,
  { collections: found }: Inspection,
): Promise<void> {
  const { job, context } = call;
  const { open, source, catalog } = sides;
  const { target, settings } = open;
  const isPlanned = (name: string): boolean => log.plan.collections.some((collection) => collection.name === name);
  const isEmpty = (name: string): boolean => found.some((entry) => entry.name === name && !entry.hasUncopied);
  const entries = catalog.filter(
    ({ name, kind, whyUncopyable }) => kind === "collection" && !whyUncopyable && isEmpty(name) && !isPlanned(name),
  );
  // The log may have collections that a killed cutover added, and that have no table yet.
  if (entries.length === 0 && log.plan.collections.length === sides.loaded.length) return;

  const extraction = { job, settings, source, transport, log, follow: false };
  const added = await planCollections(extraction, entries, context);
  const uuids = {
    ...Object.fromEntries(entries.map(({ name, uuid }) => [`${source.identity.database}.${name}`, uuid])),
    ...knownSourceOf(log).uuids,
  };
  const request = { ...requestLoad(log, { transport: transport.kind, settings, follow: false }), uuids };
  // Before they are in the log, where a refusal would also stop the follower.
  await target.preflight({ ...request, plan: { ...log.plan, collections: [...log.plan.collections, ...added] } });
  await addCollections(extraction, added, context);
  await target.prepare(request, context);
}

function nobodyRunning(role: "extractor" | "loader", job: string): Failure {
  return new Failure(
    `NOT safe to switch: the target is behind, and no ${role} of the job "${job}" is running.`,
    "Start `mongo2yb migrate --follow` (or `extract --follow` and `load --follow`), then run cutover again.",
  );
}
