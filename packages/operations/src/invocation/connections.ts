import { DirectTransport } from "@mongo2yb/common/direct";
import { JobLog, sqlToSql } from "@mongo2yb/common/job";
import type { Transport } from "@mongo2yb/common/records";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { hasTarget, isMongoTarget, isSqlSource, type Settings } from "@mongo2yb/common/settings";
import type { DocumentSource } from "@mongo2yb/extractor";
import { sourceDriverFor } from "@mongo2yb/extractor/sources";
import { jobStoreIn, type LoadTarget } from "@mongo2yb/loader";
import { targetDriverFor } from "@mongo2yb/loader/targets";

/** Opens each server at its first use, and loads its driver only then. One for each thread. */
export class Connections {
  private readonly closers: (() => unknown)[] = [];
  private readonly opening: Promise<unknown>[] = [];
  private openedSource: Promise<DocumentSource> | undefined;
  private openedTarget: Promise<LoadTarget> | undefined;
  private openedTransport: Promise<Transport> | undefined;

  constructor(
    private readonly job: string,
    private readonly settings: Settings,
    private readonly context: RunContext,
  ) {}

  get hasBrokers(): boolean {
    return (this.settings.get("kafka.brokers") ?? []).length > 0;
  }

  get hasTarget(): boolean {
    return hasTarget(this.settings);
  }

  /** `settings` may add what the job remembers. */
  source(settings = this.settings): Promise<DocumentSource> {
    this.openedSource ??= this.open(async () => {
      const source = await (await sourceDriverFor(settings)).open(settings, this.context);
      this.defer(() => source.close());
      return source;
    });
    return this.openedSource;
  }

  target(): Promise<LoadTarget> {
    this.openedTarget ??= this.open(async () => {
      this.requireTarget();
      if (isSqlSource(this.settings) && !isMongoTarget(this.settings)) throw sqlToSql();
      const target = await (await targetDriverFor(this.settings)).open(this.settings, this.context);
      this.defer(() => target.close());
      return target;
    });
    return this.openedTarget;
  }

  transport(): Promise<Transport> {
    this.openedTransport ??= this.open(async () => {
      const transport = this.hasBrokers
        ? await (await import("@mongo2yb/common/kafka")).openKafka(this.job, this.settings, this.context)
        : new DirectTransport(jobStoreIn((await this.target()).state, this.job));
      this.defer(() => transport.close());
      return transport;
    });
    return this.openedTransport;
  }

  async log(): Promise<JobLog> {
    return JobLog.open((await this.transport()).logStore, this.context);
  }

  /** For another job in the same target. They close with these. */
  forJob(job: string): Connections {
    const other = new Connections(job, this.settings, this.context);
    other.openedTarget = this.openedTarget;
    this.defer(() => other.close());
    return other;
  }

  requireTarget(): void {
    if (this.hasTarget) return;
    throw new Refusal("No target is given.", "Add --to postgresql://user@host:5433/database, or set target.url.");
  }

  requireBrokers(command: string): void {
    if (this.hasBrokers) return;
    throw new Refusal(
      `\`${command}\` works with Kafka, and no brokers are given.`,
      "Add --brokers host:9092, or use `mongo2yb migrate`, which needs none.",
    );
  }

  defer(closer: () => unknown): void {
    this.closers.push(closer);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.opening);
    await Promise.allSettled(this.closers.splice(0).map(async (closer) => closer()));
  }

  private open<T>(opener: () => Promise<T>): Promise<T> {
    const opened = opener();
    this.opening.push(opened.catch(() => {}));
    return opened;
  }
}
