import { type JobLog, knownSourceOf } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { pause, type RunContext, type Task } from "@mongo2yb/common/runtime";
import { type CountCheck, checkCounts } from "./lifecycle/counting.ts";
import { isLoadedUpTo } from "./lifecycle/offsets.ts";
import type { LoadPreflight, LoadTarget } from "./load-target.ts";
import { OpenLoad } from "./open-load.ts";
import { refuseEnded } from "./state/load.ts";

const POLL_NEAR_END_MS = 15;
const POLL_MS = 200;
const NEAR_END_RECORDS = 50_000;
const FIRST_RETRY_MS = 1000;
const LOOK_AT_PLAN_MS = 1000;
const LONGEST_RETRY_POLL_MS = 30_000;

/** What each process does once for a running load, beside its loaders. */
export class LoadSupervisor {
  readonly open: OpenLoad;

  /** `follow` says that this process goes on until it is stopped. */
  constructor(
    target: LoadTarget,
    private readonly prepared: LoadPreflight,
    private readonly transport: Transport,
    private readonly log: JobLog,
    private readonly follow: boolean,
  ) {
    this.open = new OpenLoad(target, prepared.load, prepared.settings);
  }

  /** Returns whether there is nothing left to load. */
  async begin(context: RunContext): Promise<boolean> {
    const { open, transport, log } = this;
    // The indexes of `cutover --prepare` stay, or the application would have to wait for them after all.
    if (this.prepared.request.follow && (await open.readPreparations()).size === 0)
      await open.target.beginFollowing(open.load, context);
    if (this.follow) for (const problem of await open.findLostTables()) context.log("warn", problem);
    if (this.follow || !log.end) return false;
    await log.refresh();
    return open.isLoadedUpTo(await transport.offsets(log.plan.collections, "end"), log);
  }

  /** What has to run for as long as the loaders do. */
  tasks(): Task[] {
    const preparing: Task = (scope) => this.prepareNewCollections(scope);
    return this.follow
      ? [
          preparing,
          (scope) => this.retryDueDeadLetters(scope),
          (scope) => this.retryMovedValues(scope),
          (scope) => this.watchForEnd(scope),
        ]
      : [preparing];
  }

  /**
   * Waits until whichever loaders have loaded the run, and all else that was in the topics when it ended. Every parent
   * is there then, so it tries the rows again that a foreign key or a unique index refused.
   */
  async untilLoaded(context: RunContext): Promise<void> {
    const { open, transport, log } = this;
    while (!log.end && !context.signal.aborted) await log.changed.wait(context.signal);
    if (context.signal.aborted) return;
    // A sweep is written before the end, but to the other list.
    await log.refresh();
    const ends = await transport.offsets(log.plan.collections, "end");
    while (!context.signal.aborted) {
      const checkpoints = await open.readCheckpoints();
      if (isLoadedUpTo(checkpoints, ends, log)) return open.retryViolations("thorough", context);
      // This throws if the load was replayed or cleaned, which would otherwise be waited for without end.
      if (checkpoints.length === 0) await open.readCollections();
      const lag = checkpoints.reduce(
        (sum, { topic, partition, nextOffset }) => sum + Math.max(0, (ends[topic]?.[partition] ?? 0) - nextOffset),
        0,
      );
      await pause(lag < NEAR_END_RECORDS ? POLL_NEAR_END_MS : POLL_MS, context.signal);
    }
  }

  /** Checks what was read against a real count of each table, and builds the indexes. */
  async complete(wasComplete: boolean, context: RunContext): Promise<CountCheck> {
    const { target, load, settings } = this.open;
    // A process may have been killed between loading the last record and this.
    if (wasComplete) await this.open.retryViolations("thorough", context);
    const { written, problems } = await checkCounts(target, load, settings, this.log, context);
    await target.finish(load, settings, "unfinished", context);
    // A loader that was killed, or stopped in a rebalance, has left Kafka's offsets behind the checkpoints.
    const positions = (await this.open.readCheckpoints()).map((at) => ({ ...at, offset: at.nextOffset }));
    await this.transport.commitOffsets(load.group, positions);
    return { written, problems: problems.length > 0 ? problems : await this.open.findLostTables() };
  }

  /** Makes tables for collections that join the job later. */
  private async prepareNewCollections(context: RunContext): Promise<void> {
    const { open, log, prepared } = this;
    for (let known = prepared.collections.length; !context.signal.aborted; ) {
      if (log.plan.collections.length <= known) {
        await log.changed.wait(context.signal, LOOK_AT_PLAN_MS);
        continue;
      }
      // This throws if the load was replayed from elsewhere meanwhile.
      await open.readCollections();
      const now = { plan: structuredClone(log.plan), uuids: knownSourceOf(log).uuids, settings: open.settings };
      known = (await open.target.prepare({ ...prepared.request, ...now, reset: undefined }, context)).collections
        .length;
    }
  }

  private async watchForEnd({ signal }: RunContext): Promise<void> {
    const { target, load } = this.open;
    for (; target.recordingOf && !signal.aborted; await pause(LOOK_AT_PLAN_MS, signal))
      refuseEnded(await target.state.readLoad(load));
  }

  /** A unique value that moves between documents is refused until its old holder has let go, mostly within moments. */
  private async retryMovedValues(context: RunContext): Promise<void> {
    const { open } = this;
    const { signal } = context;
    const countLeft = async (): Promise<number> => (await open.target.state.countDeadLetters(open.load)).duplicateKey;
    let last = { left: 0, at: 0, waitMs: FIRST_RETRY_MS };
    for (; open.settings.get("deadLetters.maxRetries") > 0 && !signal.aborted; await pause(FIRST_RETRY_MS, signal)) {
      const found = await countLeft();
      if (found === 0 || (found === last.left && performance.now() - last.at < last.waitMs)) continue;
      await open.retryViolations("quick", context);
      const left = await countLeft();
      last = {
        left,
        at: performance.now(),
        waitMs: left < found || found !== last.left ? FIRST_RETRY_MS : last.waitMs * 2,
      };
    }
  }

  private async retryDueDeadLetters(context: RunContext): Promise<void> {
    const { settings } = this.open;
    const due = {
      afterSeconds: settings.get("deadLetters.retryMinutes") * 60,
      maxRetries: settings.get("deadLetters.maxRetries"),
    };
    while (!context.signal.aborted) {
      await pause(Math.min(LONGEST_RETRY_POLL_MS, Math.max(POLL_MS, due.afterSeconds * 500)), context.signal);
      if (context.signal.aborted) return;
      const tried = await this.open.retryDeadLetters(due, context);
      if (tried > 0) context.log("debug", `Tried ${tried} dead letters again`);
    }
  }
}
