import { deflateSync, inflateSync } from "node:zlib";
import type { JobLogStore, LogName, LogStore } from "@mongo2yb/common/records";
import { Notifier, type RunContext } from "@mongo2yb/common/runtime";
import { Binary, type Collection } from "mongodb";
import { isDuplicateKey } from "../errors.ts";
import type { StateDatabase } from "./state-database.ts";

/** Only other threads' and processes' entries have to be polled for. */
const POLL_MS = 500;
/** The plan of a large job could be more than a document holds, so a longer entry is compressed. */
const LONGEST_PLAIN_ENTRY = 1 << 20;

/** Keeps the log of a job that runs without Kafka. */
export class MongoJobLogStore implements JobLogStore {
  private readonly appended = new Notifier();
  private readonly entries: Collection<{
    _id: string;
    job: string;
    log: LogName;
    position: number;
    entry: string | Binary;
  }>;

  constructor(
    private readonly state: StateDatabase,
    private readonly job: string,
  ) {
    this.entries = state.collection("job_log");
  }

  /** Taking the next free position makes entries appear in the order of their positions. */
  async append(log: LogName, text: string): Promise<void> {
    const { entries, job } = this;
    const entry = text.length > LONGEST_PLAIN_ENTRY ? new Binary(deflateSync(text)) : text;
    const tryNext = async (): Promise<boolean> => {
      const last = await entries.findOne({ job, log }, { sort: { position: -1 }, projection: { position: 1 } });
      const position = (last?.position ?? -1) + 1;
      return entries.insertOne({ _id: `${job} ${log} ${position}`, job, log, position, entry }).then(
        () => true,
        (error: unknown) => (isDuplicateKey(error) ? false : Promise.reject(error)),
      );
    };
    while (!(await this.state.target.ask(tryNext)));
    this.appended.notify();
  }

  async read(log: LogName, from: number, waitMs: number, context: RunContext): ReturnType<LogStore["read"]> {
    if (waitMs > 0) await this.appended.wait(context.signal, POLL_MS);
    const rows = await this.state.target.ask(() =>
      this.entries
        .find({ job: this.job, log, position: { $gte: from } })
        .sort({ position: 1 })
        .toArray(),
    );
    const entries = rows.map(({ entry }) =>
      typeof entry === "string" ? entry : inflateSync(entry.value()).toString(),
    );
    return { entries, next: (rows.at(-1)?.position ?? from - 1) + 1 };
  }

  async trim(log: LogName, before: number): Promise<void> {
    await this.state.target.ask(() => this.entries.deleteMany({ job: this.job, log, position: { $lt: before } }));
  }

  listJobs(): Promise<string[]> {
    return this.state.target.ask(() => this.entries.distinct("job"));
  }

  async remove(): Promise<void> {
    await this.state.target.ask(() => this.entries.deleteMany({ job: this.job }));
  }
}
