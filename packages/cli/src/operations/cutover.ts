import { knownSourceOf } from "@mongo2yb/common/job";
import { Failure, Refusal } from "@mongo2yb/common/runtime";
import { addCollections, draftCollections, firstChangeAfter, firstUnpublished } from "@mongo2yb/extractor";
import {
  type Assessment,
  assessLoad,
  checkLoad,
  finishLoad,
  type Inspection,
  isUnsafe,
  type LoadRequest,
  prepareLoad,
  recordCutover,
  retryOrphans,
} from "@mongo2yb/loader";
import type { Caveat, CollectionVerdict } from "../library/types.ts";
import { count, plural } from "../terminal/text.ts";
import { sumOf } from "../terminal/verdict-summary.ts";
import type { Invocation } from "../wiring/invocation.ts";
import { type Pipeline, untilApplied, untilPublished } from "./catching-up.ts";
import { compare, inspect, openSides, type Sides } from "./comparison.ts";
import { isClean, repairAdvice } from "./differences.ts";
import { unknownJob, withPlannedSource } from "./remembered.ts";
import { uncopiedVerdicts } from "./verify.ts";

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
  caveats: Caveat[];
  /** When the first safe verdict was given. */
  cutoverAt: string | null;
}

export async function runCutover(call: Invocation): Promise<CutoverResult> {
  const { job, connections, context } = call;
  const [transport, log] = await Promise.all([connections.transport(), connections.log()]);
  if (!log.hasPlan) throw await unknownJob(call);
  // The verdict is on the whole job, so a --collection that names only part of it is refused.
  withPlannedSource(call, log);
  let sides = await openSides(call, true);
  const { source, settings } = sides;
  const { books, load } = sides.stored;
  if (load.planId !== log.plan.id) {
    throw new Refusal(
      `The tables of the job "${job}" hold rows from an earlier plan.`,
      "Load them again with --replay or --restart.",
    );
  }
  const pipeline = { books, load, transport, log };
  const now = await source.clusterTime(context);
  const writtenSince = async (ms: number): Promise<string | undefined> =>
    now && (await firstChangeAfter(source, settings, now, ms, context));
  const assessNow = (): Promise<Assessment> => assessLoad(books, load, settings, {});
  const resultOf = (
    verdict: string,
    collections: CollectionVerdict[],
    { caveats, skippedIndexes }: Assessment,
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
    cutoverAt: load.cutover?.at ?? null,
  });
  const stillWriting = async (namespace: string, collections: CollectionVerdict[]): Promise<CutoverResult> => {
    const verdict = `NOT safe to switch: writes are still arriving in ${namespace}. Stop the application, then run cutover again.`;
    await inspect(sides, {}, context);
    return { ...resultOf(verdict, collections, await assessNow()), writesArriving: true };
  };

  context.log("info", "Waiting until the target has every change up to now");
  const following = load.followed || log.stream !== undefined;
  if (!(await untilPublished(pipeline, following ? now : undefined, context))) {
    // With no extractor at work the job may still be up to date, if nothing was written since it stopped.
    if (!log.end || (await firstUnpublished(source, settings, log, context))) throw deserted("extractor", job);
  }
  if (!(await untilApplied(pipeline, context))) throw deserted("loader", job);
  const early = await writtenSince(QUIET_MS);
  if (early) return stillWriting(early, []);

  await addEmptyCollections(call, sides, pipeline, await inspect(sides, {}, context));
  sides = await openSides(call, true);
  await retryOrphans(books, load, settings, context);
  await finishLoad(books, load, settings, "all", context);
  const { verdicts, comparisons } = await compare(call, sides);
  const inspection = await inspect(sides, comparisons, context);
  const collections = [...verdicts, ...(await uncopiedVerdicts(call, sides, inspection))];
  const late = await writtenSince(0);
  if (late) return stillWriting(late, collections);

  const accepted = settings.get("cutover.accept") ?? [];
  const { judgement, cutover } = await recordCutover(
    books,
    load,
    log.run.number,
    async () => {
      const assessment = await assessNow();
      const open = assessment.caveats.filter((caveat) => isUnsafe(caveat) && !accepted.includes(caveat.kind));
      return { assessment, open, safe: isClean(verdicts) && open.length === 0 };
    },
    context,
  );
  const { assessment, open, safe } = judgement;
  const verdict = safe ? safeVerdict(verdicts, assessment.caveats) : unsafeVerdict(verdicts, open, sides);
  return { ...resultOf(verdict, collections, assessment), safe, cutoverAt: cutover?.at ?? null };
}

/** A collection gets its table with its first document, but the application needs one for the empty ones too. */
async function addEmptyCollections(
  call: Invocation,
  sides: Sides,
  { books, log, transport }: Pipeline,
  { collections: found }: Inspection,
): Promise<void> {
  const { job, context } = call;
  const { source, settings, catalog } = sides;
  const isPlanned = (name: string): boolean => log.plan.collections.some((collection) => collection.name === name);
  const isEmpty = (name: string): boolean => found.some((entry) => entry.name === name && !entry.hasUncopied);
  const entries = catalog.filter(({ name, kind }) => kind === "collection" && isEmpty(name) && !isPlanned(name));
  // The log may have collections that a killed cutover added, and that have no table yet.
  if (entries.length === 0 && log.plan.collections.length === sides.stored.collections.length) return;

  const extraction = { job, settings, source, transport, log, follow: false };
  const drafted = await draftCollections(extraction, entries, context);
  const uuids = {
    ...Object.fromEntries(entries.map(({ name, uuid }) => [`${source.database}.${name}`, uuid])),
    ...knownSourceOf(log).uuids,
  };
  const request: LoadRequest = {
    plan: log.plan,
    run: log.run.number,
    uuids,
    transport: transport.kind,
    settings,
    follow: false,
  };
  // Before they are in the log, where a refusal would also stop the follower.
  await checkLoad(books, { ...request, plan: { ...log.plan, collections: [...log.plan.collections, ...drafted] } });
  await addCollections(extraction, drafted, context);
  await prepareLoad(books, request, context);
}

function kindsOf(caveats: Caveat[]): string {
  return [...new Set(caveats.map(({ kind }) => kind))].join(",");
}

function safeVerdict(verdicts: CollectionVerdict[], caveats: Caveat[]): string {
  const accepted = caveats.filter(isUnsafe);
  const despite =
    accepted.length > 0 ? `, with ${plural(accepted.length, "caveat")} accepted (${kindsOf(accepted)})` : "";
  return `Safe to switch: all ${count(sumOf(verdicts, "compared") - sumOf(verdicts, "dropped"))} documents equal their rows${despite}.`;
}

function unsafeVerdict(verdicts: CollectionVerdict[], open: Caveat[], { stored }: Sides): string {
  const letters = sumOf(verdicts, "deadLetters");
  const differences = sumOf(verdicts, "missing", "extra", "different");
  const reasons = [
    !isClean(verdicts) && `${plural(differences, "difference")} and ${plural(letters, "dead letter")}`,
    open.length > 0 && `${plural(open.length, "caveat")} (${kindsOf(open)})`,
  ];
  const advice = [
    repairAdvice(verdicts, stored, false),
    letters > 0 && "See `mongo2yb dead-letters list`.",
    open.length > 0 && `Mend the caveats, or accept them with --accept ${kindsOf(open)}.`,
  ];
  return [`NOT safe to switch: ${reasons.filter(Boolean).join(", and ")}.`, ...advice].filter(Boolean).join(" ");
}

function deserted(role: "extractor" | "loader", job: string): Failure {
  return new Failure(
    `NOT safe to switch: the target is behind, and no ${role} of the job "${job}" is running.`,
    "Start `mongo2yb migrate --follow` (or `extract --follow` and `load --follow`), then run cutover again.",
  );
}
