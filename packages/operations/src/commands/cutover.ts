import { type Caveat, type CollectionVerdict, isUnsafe, type TableUsage, type TodoOptions } from "@mongo2yb/common/api";
import { followsChanges } from "@mongo2yb/common/job";
import { Failure, Refusal } from "@mongo2yb/common/runtime";
import { type ChangeFeed, findReferencesNow, withPlannedSource } from "@mongo2yb/extractor";
import { type Assessment, type OpenLoad, refuseEnded, withLease } from "@mongo2yb/loader";
import { compare, uncopiedVerdicts } from "../comparing/comparison.ts";
import { isClean } from "../comparing/differences.ts";
import type { Pipeline } from "../comparing/lag.ts";
import { inspect, openSides, type Sides } from "../comparing/sides.ts";
import { assessWithVerdicts } from "../cutting-over/assessment.ts";
import { noteOtherWriters } from "../cutting-over/baseline.ts";
import { catchUp } from "../cutting-over/catching-up.ts";
import { type Coverage, describeCoverage, describeUntraceable, wholeCoverage } from "../cutting-over/coverage.ts";
import { addEmptyCollections } from "../cutting-over/empty-collections.ts";
import { compareUnprepared } from "../cutting-over/final-comparison.ts";
import { prepareCutover } from "../cutting-over/preparing.ts";
import { adverseVerdict, readyVerdict, safeVerdict } from "../cutting-over/verdict.ts";
import { preflightFallback } from "../falling-back/preflight.ts";
import type { Invocation } from "../invocation/invocation.ts";
import { outputFile } from "../invocation/output-file.ts";
import { unknownJob } from "../job/unknown-job.ts";

/** How long the source is watched for further writes, before the indexes are built. */
const QUIET_MS = 1500;
const PREPARE_HINT =
  "`mongo2yb cutover --prepare` builds the indexes and compares everything while the application still writes, so that the cutover itself takes seconds.";

export interface CutoverResult extends TableUsage {
  job: string;
  safe: boolean;
  /** One line that says whether it is safe to switch, and if not, why. */
  verdict: string;
  /** Of `--prepare`, which never says that it is safe: nothing that it found stands in the way. Otherwise null. */
  ready: boolean | null;
  /** For each collection, what was compared when. */
  coverage: Coverage[];
  /** The same in sentences, with advice. */
  notes: string[];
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
  /** Only do what can be done while the application still writes. */
  prepare?: boolean | undefined;
  /** With `prepare`: compare only the documents that were written since the last one. */
  changesOnly?: boolean | undefined;
  /** Compare all documents, whatever an earlier `prepare` has done. */
  full?: boolean | undefined;
}

/** A job that is opened and checked for a cutover. */
interface OpenJob {
  sides: Sides;
  pipeline: Pipeline;
  feed: ChangeFeed | undefined;
}

export async function runCutover(call: Invocation<CutoverOptions>): Promise<CutoverResult> {
  const { options, connections, context } = call;
  if (options.changesOnly && (!options.prepare || options.full)) {
    throw new Refusal(
      "--changes-only goes with --prepare, and not with --full.",
      "Leave one out. After --prepare, a cutover compares only the changes anyway.",
    );
  }
  const todoFile = outputFile(call, "--todo", options.todo);
  const result = await (options.prepare ? prepare : judge)(call, await openJob(call));
  if (options.todo === undefined) return result;

  // The documents may have changed much since the job was planned. This comes last, so as not to widen the gap between the comparison and the verdict.
  const { open, source, catalog, loaded } = await openSides(call, false);
  const entries = catalog.filter(({ name }) => loaded.includes(name));
  const references = await findReferencesNow({ job: call.job, source, settings: open.settings }, entries, context);
  const assessment = await open.assess(await connections.log(), references);
  await todoFile(() => assessment.todo(context));
  return { ...result, references: assessment.references };
}

async function openJob(call: Invocation<CutoverOptions>): Promise<OpenJob> {
  const { job, options, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw await unknownJob(call);
  // The verdict is on the whole job, so a --collection that names only part of it is refused.
  withPlannedSource(job, call.settings, log);
  if (options.fallback) await preflightFallback(await openSides(call, false), context);
  const sides = await openSides(call, true);
  const { source, open } = sides;
  const { load } = open;
  const feed = source.changeFeed?.(open.settings, log);
  if (load.planId !== log.plan.id) {
    throw new Refusal(
      `The tables of the job "${job}" hold rows from an earlier plan.`,
      "Load them again with --replay or --restart.",
    );
  }
  if (options.prepare || load.cutover?.fallback !== "recording") refuseEnded(load);
  if (options.prepare && load.cutover)
    throw new Refusal(
      `The job "${job}" was cut over at ${load.cutover.at}, so there is nothing to prepare.`,
      "To compare it again, use `mongo2yb verify`.",
    );
  if (!followsChanges({ log, load }) && (await feed?.hasUnread?.(log.positions, context)))
    throw new Failure(
      `NOT ${options.prepare ? "ready for the cutover" : "safe to switch"}: files have come, changed or gone since the job "${job}" last read them.`,
      "Run `mongo2yb migrate` (or `extract` and `load`), then this command again.",
    );
  return { sides, pipeline: { open, transport, log }, feed };
}

async function prepare(call: Invocation<CutoverOptions>, { pipeline, feed }: OpenJob): Promise<CutoverResult> {
  const { options, job } = call;
  const { open } = pipeline;
  const lease = {
    name: `prepare ${open.load.id}`,
    purpose: `preparing the cutover of the job "${job}"`,
    onlyIfIdle: true,
  };
  const scope = options.full ? "all" : options.changesOnly ? "written" : "resume";
  const { verdicts, coverage, untraceable, uncopied } = await withLease(
    open.target.state.leases,
    lease,
    call.context,
    (context) => prepareCutover({ ...call, context }, pipeline, feed, scope),
  );
  const assessment = await assessWithVerdicts(pipeline, verdicts);
  const unaccepted = unacceptedOf(assessment, open);
  const ready = isClean(verdicts) && unaccepted.length === 0;
  const verdict = ready
    ? readyVerdict(verdicts, coverage, assessment.caveats, options.fallback === true)
    : adverseVerdict("NOT ready for the cutover", verdicts, unaccepted, open);
  const notes = [...describeCoverage(coverage), ...describeUntraceable(untraceable)];
  return { ...resultOf(open, verdict, [...verdicts, ...uncopied], assessment), ready, coverage, notes };
}

async function judge(
  call: Invocation<CutoverOptions>,
  { sides: opened, pipeline, feed }: OpenJob,
): Promise<CutoverResult> {
  const { options, context } = call;
  const { open, log } = pipeline;
  const { target, load, settings } = open;
  if (load.cutover?.fallback) {
    const safe = !(await open.recording([]).state(context)).isLost;
    const verdict = safe
      ? `Safe to switch since ${load.cutover.at}. The tables' changes are recorded for \`mongo2yb fallback\`.`
      : `The job was cut over at ${load.cutover.at}, but the tables' changes are NOT recorded, as the replication slot is lost. Run \`mongo2yb fallback --catch-up\`.`;
    return { ...resultOf(open, verdict, [], await open.assess(log)), safe };
  }
  const preparations = [...(await open.readPreparations()).values()];
  const isPrepared = preparations.some(({ finished }) => finished);
  const hints = isPrepared ? [] : [PREPARE_HINT];
  const stillWriting = async (namespace: string, collections: CollectionVerdict[]): Promise<CutoverResult> => {
    const verdict = `NOT safe to switch: writes are still arriving in ${namespace}. Stop the application, then run cutover again.`;
    await inspect(opened, {}, context);
    return { ...resultOf(open, verdict, collections, await open.assess(log)), writesArriving: true, notes: hints };
  };

  const now = await opened.source.currentVersion(context);
  const writtenSince = async (ms: number): Promise<string | undefined> =>
    now && (await feed?.firstChangeAfter(now, ms, context));
  const quietAt = performance.now() + QUIET_MS;
  await catchUp(pipeline, feed, now, false, context);
  const early = await writtenSince(Math.max(0, quietAt - performance.now()));
  if (early) return stillWriting(early, []);

  await addEmptyCollections(call, opened, pipeline, await inspect(opened, {}, context));
  const sides = await openSides(call, true);
  const isPartial = isPrepared && !options.full;
  await noteOtherWriters(sides);
  await open.retryViolations("final", context);
  await target.finish(load, settings, isPartial ? "lacking" : "all", context);

  // Before the comparison, so that no write can fall between the two.
  const recording = options.fallback ? open.recording(sides.collections) : undefined;
  try {
    await recording?.begin(context);
    const { verdicts, comparisons, coverage } = isPartial
      ? await compareUnprepared(call, sides, log.run)
      : { ...(await compare(call, sides)), coverage: sides.collections.map(wholeCoverage) };
    const inspection = await inspect(sides, comparisons, context);
    const collections = [...verdicts, ...(await uncopiedVerdicts(call, sides, inspection))];
    const late = await writtenSince(0);
    if (late) return await stillWriting(late, collections);

    const { judgement, cutover } = await open.recordCutover(
      { run: log.run.number, ...(recording && { fallback: "recording" }) },
      async () => {
        const assessment = await assessWithVerdicts(pipeline, verdicts);
        const unaccepted = unacceptedOf(assessment, open);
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
      ? safeVerdict(verdicts, coverage, assessment.caveats) + nextStep
      : adverseVerdict("NOT safe to switch", verdicts, unaccepted, open);
    const notes = [...describeCoverage(coverage), ...hints];
    return {
      ...resultOf(open, verdict, collections, assessment),
      safe,
      coverage,
      notes,
      cutoverAt: cutover?.at ?? null,
    };
  } finally {
    if (recording && !(await open.fallbackState())) await recording.end(context);
  }
}

function unacceptedOf({ caveats }: Assessment, { settings }: OpenLoad): Caveat[] {
  const accepted = settings.get("cutover.accept") ?? [];
  return caveats.filter((caveat) => isUnsafe(caveat) && !accepted.includes(caveat.kind));
}

function resultOf(
  { load }: OpenLoad,
  verdict: string,
  collections: CollectionVerdict[],
  { caveats, skippedIndexes, references, indexExpressions }: Assessment,
): CutoverResult {
  return {
    job: load.job,
    safe: false,
    verdict,
    ready: null,
    coverage: [],
    notes: [],
    writesArriving: false,
    collections,
    skippedIndexes: [...skippedIndexes].flatMap(([namespace, notes]) =>
      notes.map(({ index, reason }) => ({ namespace, index, reason })),
    ),
    caveats,
    references,
    indexExpressions,
    cutoverAt: load.cutover?.at ?? null,
  };
}
