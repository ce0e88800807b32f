import type { Version } from "../records/header.ts";
import type { LogName, LogStore, Offsets } from "../records/index.ts";
import { Failure, Notifier, Refusal, type RunContext, reached, stopIfAsked, together } from "../runtime/index.ts";
import type { CollectionPlan, Plan, PlannedJob, Run, StoredValue, Sweep } from "./plan.ts";
import { mergeProgress, type Progress, type RangeProgress, type StreamProgress, timeOfToken } from "./progress.ts";
import { JOB_FORMAT, storedEntry } from "./stored-format.ts";
import { parseJson, storedJson } from "./stored-json.ts";

/** The whole state is written again, and what came before deleted, once this many updates have piled up. */
const UPDATES_BEFORE_TRIM = 100;
const FOLLOW_WAIT_MS = 2000;

export type Addition =
  { type: "collection"; collection: CollectionPlan } | { type: "run"; run: Run } | { type: "sweep"; sweep: Sweep };

type Content = { type: "plan"; plan: Plan; run: Run } | { type: "progress"; progress: Progress } | Addition;
type Entry = Content & { format: number; planId: string };

const ENTRY = storedJson<Entry>(
  "An entry of this job's log",
  "Something else has written to the log. Choose another --job, or delete this job's log and copy afresh.",
)(storedEntry);

/** What all processes of a job agree on: its plan, and how far the extractors have come. */
export class JobLog {
  readonly changed = new Notifier();
  readonly sweeps: Sweep[] = [];
  private progress: Progress = { run: 0, ranges: {} };
  private known: PlannedJob | undefined;
  private readonly next: Record<LogName, number> = { plan: 0, progress: 0 };
  private updatesSinceTrim = 0;

  constructor(
    private readonly store: LogStore,
    private readonly context: RunContext,
  ) {}

  static async open(store: LogStore, context: RunContext): Promise<JobLog> {
    const log = new JobLog(store, context);
    await log.refresh();
    return log;
  }

  get hasPlan(): boolean {
    return this.known !== undefined;
  }

  get plan(): Plan {
    return this.planned().plan;
  }

  get run(): Run {
    return this.planned().run;
  }

  /** Where each partition ended, once the newest run has. */
  get end(): Offsets | undefined {
    return this.progress.run === this.run.number ? this.progress.end : undefined;
  }

  /** The newest run cannot be read yet. */
  get awaitsFeed(): boolean {
    return this.run.needsFeed === true && !(this.progress.run === this.run.number && this.progress.hasFeed);
  }

  get stream(): StreamProgress | undefined {
    return this.progress.stream;
  }

  /** Where the stream goes on, unless a run began later: that has read everything that happened before it. */
  get savedStream(): StreamProgress | undefined {
    const { stream } = this;
    return stream && timeOfToken(stream.token) >= this.run.version ? stream : undefined;
  }

  /** Where a change feed goes on. */
  get feedPosition(): StreamProgress | Version {
    return this.savedStream ?? this.run.version;
  }

  /** How far the newest run's ranges and the change feed have come. */
  get positions(): StoredValue[] {
    const ofRanges = this.run.ranges.flatMap(({ min }, index) => this.rangeProgress(index).position ?? min ?? []);
    return this.stream ? [...ofRanges, this.stream.wholeToken] : ofRanges;
  }

  rangeProgress(index: number): RangeProgress {
    return (this.progress.run === this.run.number ? this.progress.ranges[index] : undefined) ?? { count: 0 };
  }

  /** Documents that the newest run has read, by namespace. */
  readInRun(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const [index, { namespace }] of this.run.ranges.entries()) {
      counts.set(namespace, (counts.get(namespace) ?? 0) + this.rangeProgress(index).count);
    }
    return counts;
  }

  /** Documents that all runs have read, by namespace. */
  readInAllRuns(): Record<string, number> {
    const counts = { ...this.run.readBefore };
    for (const [namespace, count] of this.readInRun()) counts[namespace] = (counts[namespace] ?? 0) + count;
    return counts;
  }

  async refresh(): Promise<void> {
    await this.readOn("plan", 0, this.context);
    if (this.known) await this.readOn("progress", 0, this.context);
  }

  /** Keeps this view fresh until the context stops. */
  async follow(context: RunContext): Promise<void> {
    const keepReading = (name: LogName) => async (scope: RunContext) => {
      while (!scope.signal.aborted) await this.readOn(name, FOLLOW_WAIT_MS, scope);
    };
    await together(context, [keepReading("plan"), keepReading("progress")]);
  }

  async waitForPlan(context: RunContext): Promise<void> {
    while (!this.known) {
      stopIfAsked(context);
      await this.readOn("plan", FOLLOW_WAIT_MS, context);
    }
    await this.refresh();
  }

  /** Offers a plan. The first in the log wins, so read `plan` afterwards. */
  async propose(plan: Plan, run: Run): Promise<void> {
    await this.append("plan", plan, { type: "plan", plan, run });
    await this.refresh();
  }

  /** Of two additions of the same collection or run, the first wins. */
  async add(addition: Addition): Promise<void> {
    await this.append("plan", this.plan, addition);
    await this.readOn("plan", 0, this.context);
  }

  /** Call only once the records that the update speaks of are acknowledged. */
  async record(progress: Progress): Promise<void> {
    await this.append("progress", this.plan, { type: "progress", progress });
    reached("progressRecorded");
    this.progress = mergeProgress(this.progress, progress);
    this.changed.notify();
    if (this.updatesSinceTrim >= UPDATES_BEFORE_TRIM) await this.trim();
  }

  private async trim(): Promise<void> {
    this.updatesSinceTrim = 0;
    const covered = this.next.progress;
    await this.append("progress", this.plan, { type: "progress", progress: this.progress });
    await this.store.trim("progress", covered);
  }

  private planned(): PlannedJob {
    if (!this.known) throw new Error("The job has no plan yet");
    return this.known;
  }

  private superseded(): Failure {
    return new Failure(
      `The job "${this.plan.job}" was cleaned or restarted while this process was working on it.`,
      "Run the command again to join the new job.",
    );
  }

  /** A job that an older release could go on with is written in its format. */
  private append(name: LogName, { id, sourceKind }: Plan, content: Content): Promise<void> {
    return this.store.append(name, ENTRY.write({ format: sourceKind ? JOB_FORMAT : 1, planId: id, ...content }));
  }

  private async readOn(name: LogName, waitMs: number, context: RunContext): Promise<void> {
    const from = this.next[name];
    const { entries, next } = await this.store.read(name, from, waitMs, context);
    // A position that moved back means that the log was deleted, and perhaps made anew.
    if (next < from && this.known) throw this.superseded();
    for (const text of entries) {
      const entry = parseEntry(text);
      if (entry) this.apply(entry);
    }
    this.next[name] = this.known ? Math.max(next, this.next[name]) : next;
    if (entries.length > 0) this.changed.notify();
  }

  private apply(entry: Entry): void {
    if (entry.type === "plan") this.known ??= { plan: entry.plan, run: entry.run };
    if (!this.known) return;
    // Only a plan that won has progress, and ids sort by age.
    if (entry.type === "progress" && entry.planId > this.known.plan.id) throw this.superseded();
    if (entry.planId !== this.known.plan.id) return;
    const { collections } = this.known.plan;
    if (entry.type === "progress") {
      this.progress = mergeProgress(this.progress, entry.progress);
      this.updatesSinceTrim++;
    } else if (entry.type === "run") {
      if (entry.run.number > this.known.run.number) this.known.run = entry.run;
    } else if (entry.type === "collection") {
      if (!collections.some(({ name }) => name === entry.collection.name)) collections.push(entry.collection);
    } else if (entry.type === "sweep") {
      const { topic, version, run } = entry.sweep;
      if (!this.sweeps.some((sweep) => sweep.topic === topic && sweep.version === version && sweep.run === run))
        this.sweeps.push(entry.sweep);
    }
  }
}

/** Undefined for text that someone else put in the log. */
function parseEntry(text: string): Entry | undefined {
  const entry = parseJson(text) as Partial<Entry> | null | undefined;
  if (typeof entry?.format !== "number") return undefined;
  if (entry.format > JOB_FORMAT) {
    throw new Refusal(
      `This job's log has format ${entry.format}, written by a newer mongo2yb; this one reads up to format ${JOB_FORMAT}.`,
      "Upgrade mongo2yb, or choose another --job.",
    );
  }
  return ENTRY.read(text);
}
