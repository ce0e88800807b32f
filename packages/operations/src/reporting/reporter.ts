import type { CollectionResult, JobResult, Phase } from "@mongo2yb/common/api";
import { type CollectionPlan, followsChanges, type JobLog } from "@mongo2yb/common/job";
import { type Offsets, partsOfVersion, type Transport } from "@mongo2yb/common/records";
import { type CollectionLoadProgress, type CountedNote, countsByPath, type LoadProgress } from "@mongo2yb/loader";
import { PaceMeter } from "./pace.ts";

/** A job is in the first of these that any of its collections is in. */
const PHASES: Phase[] = ["extracting", "loading", "extracted", "following", "complete"];

/** When the newest run began, or as far as the stream has come since. */
export function dataAsOf({ plan, run, savedStream }: JobLog): Date {
  const timeOf = (version: string): Date => new Date(partsOfVersion(version).high * 1000);
  if (savedStream) return savedStream.asOf ? new Date(savedStream.asOf) : timeOf(savedStream.publishedUpTo);
  return run.startedAt === undefined && run.clocked ? timeOf(run.version) : new Date(run.startedAt ?? plan.createdAt);
}

/** Describes a job from its log and its load's bookkeeping, so that every process on any machine tells the same. */
export class Reporter {
  private readonly meter = new PaceMeter();

  constructor(
    private readonly log: JobLog,
    private readonly transport: Transport,
    private readonly progress: LoadProgress | undefined,
  ) {}

  /** With `ends`, where the topics end now, it also tells the lag. */
  async report(ends?: Offsets): Promise<JobResult> {
    const { plan, run } = this.log;
    const states = await this.progress?.read();
    const readInRun = this.log.readInRun();
    const unfinished = new Set(
      run.ranges.filter((_, index) => !this.log.rangeProgress(index).done).map(({ namespace }) => namespace),
    );
    const collections = plan.collections.map((collection) => {
      const { namespace, topic } = collection;
      return this.describe(
        collection,
        readInRun.get(namespace) ?? 0,
        unfinished.has(namespace),
        states?.get(topic),
        ends?.[topic],
      );
    });
    const sum = (field: "done" | "total" | "changes" | "deadLetters"): number =>
      collections.reduce((total, collection) => total + (collection[field] ?? 0), 0);
    const idle = followsChanges({ log: this.log }) ? "following" : "complete";
    return {
      job: plan.job,
      ok: sum("deadLetters") === 0,
      phase: PHASES.find((phase) => collections.some((collection) => collection.phase === phase)) ?? idle,
      run: run.number,
      alreadyComplete: false,
      done: sum("done"),
      total: sum("total"),
      ...this.meter.measure("", sum("done") + sum("changes"), sum("total") - sum("done")),
      collections,
      skipped: plan.skipped,
      problems: [],
      caveats: [],
      references: [],
      indexExpressions: [],
      dataAsOf: dataAsOf(this.log).toISOString(),
      cutoverAt: null,
      staleness: null,
    };
  }

  private describe(
    { namespace, topic, estimatedDocuments }: CollectionPlan,
    readInRun: number,
    extracting: boolean,
    state: CollectionLoadProgress | undefined,
    ends: number[] | undefined,
  ): CollectionResult {
    const { run, stream, end } = this.log;
    const read = (run.readBefore[namespace] ?? 0) + readInRun;
    const following = followsChanges({ log: this.log });
    const noted = (kind: CountedNote["kind"]): Record<string, number> => countsByPath(state?.tally.notes ?? [], kind);
    const behind = (offsets: number[]): number =>
      offsets.reduce((lag, offset, partition) => lag + Math.max(0, offset - (state?.offsets[partition] ?? 0)), 0);
    const settled = state ? state.written + state.deadDocuments + state.tally.dropped : read;
    const loading = state !== undefined && (end?.[topic] ? behind(end[topic]) > 0 : settled < read && !following);
    const total = extracting && run.kind !== "increment" ? Math.max(readInRun, estimatedDocuments) : readInRun;
    const done = extracting || loading ? Math.min(run.kind === "snapshot" ? settled : readInRun, total) : total;
    const changes = state ? state.tally.changes : (stream?.changes[namespace] ?? 0);
    const rest: Phase = following ? "following" : state ? "complete" : "extracted";
    return {
      namespace,
      topic: this.transport.kind === "kafka" ? topic : null,
      table: state?.tables[0] ?? null,
      read,
      written: state?.written ?? null,
      deadLetters: state?.deadLetters ?? null,
      dropped: state?.tally.dropped ?? null,
      phase: extracting ? "extracting" : loading ? "loading" : rest,
      done,
      total,
      ...this.meter.measure(namespace, done + changes, total - done),
      changes,
      stale: state?.tally.stale ?? null,
      lag: state && ends ? behind(ends) : null,
      rawStrings: state ? (noted("rawString")[""] ?? 0) : null,
      unmarked: run.unmarked[namespace] ?? 0,
      misfits: noted("misfit"),
      unforeseen: noted("unforeseen"),
      leftOut: noted("leftOut"),
      rounded: noted("rounded"),
      childTables: state?.tables.slice(1) ?? [],
      indexes: state?.finished?.indexes ?? [],
      skippedIndexes: state?.finished?.skipped ?? [],
    };
  }
}
