import type { JobLogStore, LogName, LogStore } from "@mongo2yb/common/records";
import { Notifier, type RunContext } from "@mongo2yb/common/runtime";
import type { StateSchema } from "./state-schema.ts";

/** Only other threads' and processes' entries have to be polled for. */
const POLL_MS = 500;

/** Keeps the log of a job that runs without Kafka. */
export class SqlJobLogStore implements JobLogStore {
  private readonly appended = new Notifier();

  constructor(
    private readonly state: StateSchema,
    private readonly job: string,
  ) {}

  /** Taking the next free position makes entries appear in the order of their positions. */
  async append(name: LogName, entry: string): Promise<void> {
    const table = this.state.table("job_log");
    const insert = `INSERT INTO ${table}
      SELECT $1, $2, coalesce(max(position), -1) + 1, $3 FROM ${table} WHERE job = $1 AND name = $2 ON CONFLICT DO NOTHING`;
    let inserted = 0;
    while (inserted === 0) inserted = (await this.state.sql.query(insert, [this.job, name, entry])).rowCount;
    this.appended.notify();
  }

  async read(name: LogName, from: number, waitMs: number, context: RunContext): ReturnType<LogStore["read"]> {
    if (waitMs > 0) await this.appended.wait(context.signal, POLL_MS);
    if (!(await this.state.exist())) return { entries: [], next: 0 };
    const { rows } = await this.state.sql.query<{ position: string; entry: string }>(
      `SELECT position, entry FROM ${this.state.table("job_log")}
       WHERE job = $1 AND name = $2 AND position >= $3 ORDER BY position`,
      [this.job, name, from],
    );
    const last = rows.at(-1);
    return { entries: rows.map(({ entry }) => entry), next: last ? Number(last.position) + 1 : from };
  }

  async trim(name: LogName, before: number): Promise<void> {
    const text = `DELETE FROM ${this.state.table("job_log")} WHERE job = $1 AND name = $2 AND position < $3`;
    await this.state.sql.query(text, [this.job, name, before]);
  }

  async listJobs(): Promise<string[]> {
    if (!(await this.state.exist())) return [];
    const { rows } = await this.state.sql.query<{ job: string }>(
      `SELECT DISTINCT job FROM ${this.state.table("job_log")}`,
    );
    return rows.map(({ job }) => job);
  }

  async remove(): Promise<void> {
    if (!(await this.state.exist())) return;
    await this.state.sql.query(`DELETE FROM ${this.state.table("job_log")} WHERE job = $1`, [this.job]);
  }
}
