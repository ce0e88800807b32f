import { Socket } from "node:net";
import { awaitedLater, withDeadline } from "@mongo2yb/common/runtime";
import type { TargetAddress } from "@mongo2yb/common/settings";
import pg from "pg";
import copyStreams from "pg-copy-streams";
import { Disconnected, sortTargetError } from "./faults.ts";
import type { Sql, SqlResult } from "./sql.ts";
import type { Encryption } from "./tls.ts";

export interface Host {
  host: string;
  port: number;
}

export interface SessionOptions {
  address: TargetAddress;
  connectTimeoutMs: number;
  /** The server ends a statement, or a transaction that is left idle, after this long. */
  statementTimeoutMs: number;
}

export const APPLICATION_NAME = "mongo2yb";
const LOCK_TIMEOUT_MS = 5000;
/** How much longer than the server's own limit we wait, before we take the link for dead. */
const GRACE_MS = 5000;

/** One connection. Every wait on it has a deadline, and every error from it is sorted. */
export class Session implements Sql {
  broken = false;
  readonly name: string;
  private readonly socket = new Socket();
  private readonly client: pg.Client;

  private constructor(
    readonly host: Host,
    ssl: Encryption,
    private readonly options: SessionOptions,
  ) {
    const { user, password, database } = options.address;
    this.name = `${host.host}:${host.port}`;
    this.client = new pg.Client({
      ...host,
      user,
      password,
      database,
      ssl,
      options: options.address.options,
      application_name: APPLICATION_NAME,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      stream: () => this.socket,
    });
    this.client.on("error", () => this.destroy());
  }

  static async open(host: Host, ssl: Encryption, options: SessionOptions): Promise<Session> {
    const session = new Session(host, ssl, options);
    const timeout = String(options.statementTimeoutMs);
    const settings = {
      statement_timeout: timeout,
      idle_in_transaction_session_timeout: timeout,
      // It must fire first, or waiting for a frozen loader's lock would pass for a slow statement.
      lock_timeout: String(Math.min(LOCK_TIMEOUT_MS, Math.ceil(options.statementTimeoutMs / 2))),
      TimeZone: "UTC",
      DateStyle: "ISO",
      extra_float_digits: "3",
      standard_conforming_strings: "on",
    };
    try {
      await session.guard(session.client.connect(), options.connectTimeoutMs);
      const calls = Object.entries(settings).map(([name, value]) => `set_config('${name}', '${value}', false)`);
      await session.query(`SELECT ${calls.join(", ")}`);
    } catch (error) {
      session.destroy();
      throw error;
    }
    return session;
  }

  async query<Row>(text: string, values?: readonly unknown[]): Promise<SqlResult<Row>> {
    const result = await this.guard(this.client.query(text, values as unknown[]));
    return { rows: result.rows, rowCount: result.rowCount ?? 0 };
  }

  /** For work that takes as long as the table is large. The caller watches over the link. */
  async queryUnlimited<Row>(text: string): Promise<Row[]> {
    await this.query("SET statement_timeout = 0");
    try {
      return (await this.client.query(text)).rows;
    } catch (error) {
      throw this.sort(error);
    } finally {
      if (!this.broken) await this.query(`SET statement_timeout = ${this.options.statementTimeoutMs}`);
    }
  }

  /** Returns the number of rows that the server took. One buffer per COPY: several writes can crash the library. */
  copy(text: string, data: Buffer): Promise<number> {
    const stream = this.client.query(copyStreams.from(text));
    const finished = new Promise<number>((resolve, reject) => {
      stream.on("error", (error) => {
        reject(error);
        // The library has let go of the connection, but would still use it once the socket drains.
        Object.assign(stream, { _final: () => {} });
      });
      stream.on("finish", () => resolve(stream.rowCount));
    });
    stream.end(data);
    return this.guard(finished);
  }

  /** An aborted transaction answers COMMIT with ROLLBACK, and no error. */
  async commit(): Promise<void> {
    const { command } = await this.guard(this.client.query("COMMIT"));
    if (command !== "COMMIT") throw this.sort(new Error("the transaction was rolled back"));
  }

  destroy(): void {
    this.broken = true;
    this.socket.destroy();
  }

  /** Says goodbye, but does not wait for the answer. */
  close(): void {
    this.broken = true;
    awaitedLater(this.client.end());
    this.socket.unref();
  }

  private async guard<T>(work: Promise<T>, ms = this.options.statementTimeoutMs + GRACE_MS): Promise<T> {
    try {
      return await withDeadline(work, ms, () => new Error(`no answer within ${Math.round(ms / 1000)} s`));
    } catch (error) {
      throw this.sort(error);
    }
  }

  private sort(error: unknown): unknown {
    const sorted = sortTargetError(error, this.name);
    if (sorted instanceof Disconnected) this.destroy();
    return sorted;
  }
}
