import type { JobLog, Plan, Reference } from "@mongo2yb/common/job";
import type { Offsets, Transport } from "@mongo2yb/common/records";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { assessLoad } from "./lifecycle/caveats.ts";
import { correctCount, findLostTables } from "./lifecycle/counting.ts";
import { amendCutover, recordCutover } from "./lifecycle/cutover.ts";
import { isLoadedUpTo, refuseBrokenTopics } from "./lifecycle/offsets.ts";
import { LoadProgress } from "./lifecycle/progress.ts";
import type { Assessment, LoadTarget } from "./load-target.ts";
import type { Recording } from "./recording.ts";
import type { Checkpoint } from "./state/checkpoint.ts";
import type { DueForRetry } from "./state/dead-letter.ts";
import { findLoad } from "./state/find-load.ts";
import { type Inspection, inspectionOfPlan } from "./state/inspection.ts";
import {
  type Cutover,
  type FallbackState,
  type Load,
  type LoadedCollection,
  refuseOtherMapping,
  settingsOf,
} from "./state/load.ts";
import type { Preparation } from "./state/preparation.ts";
import { Destinations } from "./writing/destination.ts";
import { type RetryEffort, retryDeadLetters, retryViolations } from "./writing/retries.ts";

/** A load in its target, with all that a command can do to it apart from loading. */
export class OpenLoad {
  /** `settings` are filled in with what the load remembers. */
  constructor(
    readonly target: LoadTarget,
    readonly load: Load,
    readonly settings: Settings,
  ) {}

  static async find(target: LoadTarget, job: string, given: Settings): Promise<OpenLoad | undefined> {
    const load = await findLoad(target.state, job, given);
    return load && new OpenLoad(target, load, settingsOf(load, given));
  }

  /** Refuses a mapping that is not the load's, and a load whose tables are not there yet. Returns its collections. */
  async requirePrepared(given: Settings): Promise<LoadedCollection[]> {
    refuseOtherMapping(this.load, given);
    const collections = await this.readCollections();
    if (collections.every((collection) => this.target.isPrepared(this.load, collection))) return collections;
    throw new Refusal(
      `The tables of the job "${this.load.job}" are still being prepared.`,
      "Let `mongo2yb migrate` or `mongo2yb load` go on first.",
    );
  }

  readCollections(): Promise<LoadedCollection[]> {
    return this.target.state.readCollections(this.load);
  }

  readCheckpoints(): Promise<Checkpoint[]> {
    return this.target.state.readCheckpoints(this.load);
  }

  /** Close them, as they may have started transforms. */
  destinations(): Destinations {
    return new Destinations(this.target, this.load, this.settings);
  }

  progress(): LoadProgress {
    return new LoadProgress(this.target, this.load);
  }

  async isLoadedUpTo(offsets: Offsets, log: JobLog): Promise<boolean> {
    return isLoadedUpTo(await this.readCheckpoints(), offsets, log);
  }

  async refuseBrokenTopics(transport: Transport, log: JobLog): Promise<void> {
    await refuseBrokenTopics(transport, log, await this.readCheckpoints());
  }

  findLostTables(): Promise<string[]> {
    return findLostTables(this.target, this.load);
  }

  /** Brings counts and sequences in line with the rows, after writes that came out of band. */
  async settle(recounted: LoadedCollection[], written: LoadedCollection[], context: RunContext): Promise<void> {
    for (const collection of recounted) await correctCount(this.target, this.load, collection, context);
    await this.target.moveSequences(
      written.filter(({ finished }) => finished),
      context,
    );
  }

  retryDeadLetters(due: DueForRetry | undefined, context: RunContext): Promise<number> {
    return retryDeadLetters(this.target, this.load, this.settings, due, context);
  }

  retryViolations(effort: RetryEffort, context: RunContext): Promise<void> {
    return retryViolations(this.target, this.load, this.settings, effort, context);
  }

  /** By topic. */
  readPreparations(): Promise<Map<string, Preparation>> {
    return this.target.state.readPreparations(this.load);
  }

  async readPreparation({ plan: { topic } }: LoadedCollection): Promise<Preparation | undefined> {
    return (await this.target.state.readPreparations(this.load, topic)).get(topic);
  }

  savePreparation({ plan }: LoadedCollection, preparation: Preparation): Promise<void> {
    return this.target.state.savePreparation(this.load, plan.topic, preparation);
  }

  /** What is known of the source: all of `found`, and what earlier comparisons noted of other collections. */
  async withInspection(found: Inspection): Promise<Inspection> {
    const known = await this.target.state.readInspection(this.load);
    return { ...found, comparisons: { ...known?.comparisons, ...found.comparisons } };
  }

  async recordInspection(found: Inspection): Promise<Inspection> {
    const inspection = await this.withInspection(found);
    await this.target.state.saveInspection(this.load, inspection);
    return inspection;
  }

  /** The caveats. For a command that cannot see the source: by the last inspection, or else by the plan. */
  async assess(evidence: Inspection | { plan: Plan }, references?: Map<string, Reference[]>): Promise<Assessment> {
    const inspection =
      "plan" in evidence
        ? ((await this.target.state.readInspection(this.load)) ?? inspectionOfPlan(evidence.plan))
        : evidence;
    return assessLoad(this.target, this.load, this.settings, inspection, references);
  }

  recordCutover<Judgement extends { safe: boolean }>(
    terms: Pick<Cutover, "run" | "fallback">,
    judge: () => Promise<Judgement>,
    context: RunContext,
  ): Promise<{ judgement: Judgement; cutover: Cutover | undefined }> {
    return recordCutover(this.target.state, this.load, terms, judge, context);
  }

  /** Lets loaders go on with a run that began after the cutover. */
  allowRun(terms: Pick<Cutover, "run" | "overwrites">, context: RunContext): Promise<void> {
    return amendCutover(this.target.state, this.load, terms, context);
  }

  /** As it is stored now. */
  async fallbackState(): Promise<FallbackState | undefined> {
    return (await this.target.state.readLoad(this.load)).cutover?.fallback;
  }

  saveFallback(fallback: FallbackState, context: RunContext): Promise<void> {
    return amendCutover(this.target.state, this.load, { fallback }, context);
  }

  recording(collections: LoadedCollection[]): Recording {
    if (this.target.recordingOf) return this.target.recordingOf(this.load, collections, this.settings);
    throw new Refusal(
      `There is no way back from ${this.target.product}.`,
      "To keep the old database up to date, follow the new one in a job of its own.",
    );
  }
}
