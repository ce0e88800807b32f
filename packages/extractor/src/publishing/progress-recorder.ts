import { type JobLog, mergeProgress, type Progress } from "@mongo2yb/common/job";
import { Notifier, type RunContext } from "@mongo2yb/common/runtime";

const INTERVAL_MS = 200;

/** Gathers acknowledged progress and writes it to the job log a few times a second. */
export class ProgressRecorder {
  private pending: Progress | undefined;
  private urgent = false;
  private readonly noted = new Notifier();
  private readonly hurried = new Notifier();

  constructor(private readonly log: JobLog) {}

  note(update: Progress): void {
    this.pending = this.pending ? mergeProgress(this.pending, update) : update;
    this.noted.notify();
  }

  /** For progress that someone is waiting for. */
  hurry(): void {
    this.urgent = true;
    this.hurried.notify();
  }

  async run(context: RunContext): Promise<void> {
    while (!context.signal.aborted) {
      if (!this.pending) await this.noted.wait(context.signal);
      await this.flush();
      if (!this.urgent) await this.hurried.wait(context.signal, INTERVAL_MS);
    }
  }

  async flush(): Promise<void> {
    const update = this.pending;
    this.pending = undefined;
    this.urgent = false;
    if (update) await this.log.record(update);
  }
}
