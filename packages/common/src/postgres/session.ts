import { once } from "node:events";
import { Socket } from "node:net";
import pg from "pg";
import copyStreams from "pg-copy-streams";
import { awaitedLater, untilSilent } from "../runtime/index.ts";
import type { SqlAddress } from "../settings/index.ts";
import { classifyError, Disconnected, noAnswer, type Server, Silence } from "./errors.ts";
import { quoteText, type Sql, type SqlResult } from "./sql.ts";
import type { Encryption } from "./tls.ts";

export interface Host {
  host: string;
  port: number;
}

export interface SessionOptions {
  address: SqlAddress;
  connectTimeoutMs: number;
  /** The server ends a statement, or a transaction that is left idle, after this long. */
  statementTimeoutMs: number;
  /** This database has answered before, so its address is not what is wrong. */
  isProven: boolean;
  /** The connection also takes the commands of logical replication, but no parameters. */
  replicates?: true;
}

export type IsolationLevel = "REPEATABLE READ" | "READ COMMITTED";

/** Values by name. */
export type SessionSettings = Record<string, string>;

/** A row, as the text of each value. */
export type Cells = (string | null)[];

/** A command during which both sides send. */
export interface CopyBoth {
  socket: Socket;
  send(bytes: Buffer): void;
  ended: Promise<void>;
}

/** The driver's own parsers round numbers and times. */
const AS_TEXT = { getTypeParser: () => (text: string) => text };

export const APPLICATION_NAME = "mongo2yb";
const LOCK_TIMEOUT_MS = 5000;
/** How much longer than the server's own limit we wait, before we take the link for dead. */
const GRACE_MS = 5000;

function timeLimits(ms: number): SessionSettings {
  return { statement_timeout: String(ms), idle_in_transaction_session_timeout: String(ms) };
}

/** It must fire first, or waiting for a frozen loader's lock would pass for a slow statement. */
function lockTimeoutWithin(statementTimeoutMs: number): number {
  return Math.min(LOCK_TIMEOUT_MS, Math.ceil(statementTimeoutMs / 2));
}

function assignments(verb: "SET" | "SET LOCAL", settings: SessionSettings): string[] {
  return Object.entries(settings).map(([name, value]) => `${verb} ${name} = ${quoteText(value)}`);
}

/** One connection. Every wait on it ends when the link falls silent, and every error from it is classified. */
export class Session implements Sql {
  broken = false;
  readonly server: Server;
  private readonly socket = new Socket();
  private readonly client: pg.Client;
  /** Behind a pooler each transaction may get another connection, and other clients get ours after us. */
  private isPooled = false;
  /** What each transaction must set there. Elsewhere they are set once, which saves each statement two round trips. */
  private readonly repeated: SessionSettings = {};
  /** The limit of the transaction in hand, if there is one. */
  private limitMs: number | undefined;

  private constructor(
    readonly host: Host,
    ssl: Encryption,
    private readonly options: SessionOptions,
  ) {
    const { user, password, database } = options.address;
    this.server = { side: options.address.side, name: `${host.host}:${host.port}` };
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
      ...(options.replicates && { replication: "database" }),
    });
    this.client.on("error", () => this.destroy());
  }

  static async open(host: Host, ssl: Encryption, options: SessionOptions): Promise<Session> {
    const session = new Session(host, ssl, options);
    const { connectTimeoutMs, statementTimeoutMs, isProven } = options;
    try {
      await session.guard(session.client.connect(), connectTimeoutMs, () =>
        noAnswer(session.server, connectTimeoutMs, isProven),
      );
      // A pooler makes up the process id that it tells its client.
      const { processID } = session.client as pg.Client & { processID?: number };
      session.isPooled = (await session.backendPid()) !== processID;
      await session.configure({
        ...timeLimits(statementTimeoutMs),
        lock_timeout: String(lockTimeoutWithin(statementTimeoutMs)),
        TimeZone: "UTC",
        DateStyle: "ISO",
        extra_float_digits: "3",
        standard_conforming_strings: "on",
        IntervalStyle: "postgres",
        bytea_output: "hex",
        // A policy that hides rows from a source's reader is then an error.
        ...(options.address.side === "source" && { row_security: "off" }),
      });
    } catch (error) {
      session.destroy();
      throw error;
    }
    return session;
  }

  /** For all that this session runs from now on. Throws if the server refuses one of them. */
  async configure(settings: SessionSettings): Promise<void> {
    if (!this.isPooled) await this.send(assignments("SET", settings).join("; "));
    else {
      await this.transaction("READ COMMITTED", settings, async () => {});
      Object.assign(this.repeated, settings);
    }
  }

  /** Outside a transaction, a statement commits by itself. */
  query<Row>(text: string, values?: readonly unknown[]): Promise<SqlResult<Row>> {
    if (!this.isPooled || this.limitMs !== undefined) return this.send(text, values);
    return this.transaction("READ COMMITTED", {}, () => this.send(text, values));
  }

  /** Hands over each row as it arrives, with its cells as the server wrote them. Use it within a transaction. */
  async readRows(text: string, values: unknown[], onRow: (cells: Cells) => void): Promise<void> {
    const query = new pg.Query({ text, values, rowMode: "array", types: AS_TEXT } as pg.QueryConfig);
    let thrown: { error: unknown } | undefined;
    query.on("row", (cells) => {
      try {
        if (!thrown) onRow(cells as Cells);
      } catch (error) {
        thrown = { error };
      }
    });
    await this.guard(once(this.client.query(query), "end"));
    if (thrown) throw thrown.error;
  }

  /** The same, all at once. */
  async queryTexts(text: string, values: unknown[] = []): Promise<Cells[]> {
    const rows: Cells[] = [];
    await this.readRows(text, values, (cells) => rows.push(cells));
    return rows;
  }

  /** For a replication command, which may take any time. `onData` must not keep its bytes, as the driver reuses them. */
  replicate(command: string, onData?: (bytes: Buffer) => void): CopyBoth {
    const { connection } = this.client as pg.Client & {
      connection: pg.Connection & { sendCopyFromChunk(bytes: Buffer): void };
    };
    connection.on("copyData", ({ chunk }: { chunk: Buffer }) => onData?.(chunk));
    return {
      socket: connection.stream as Socket,
      send: (bytes) => connection.sendCopyFromChunk(bytes),
      ended: awaitedLater(
        this.client.query(command).then(
          () => {},
          (error: unknown) => Promise.reject(this.classify(error)),
        ),
      ),
    };
  }

  /** If it fails, it may still have committed: only the answer to COMMIT may be lost. */
  async transaction<T>(level: IsolationLevel, settings: SessionSettings, work: () => Promise<T>): Promise<T> {
    const begin = [`BEGIN ISOLATION LEVEL ${level}`, ...assignments("SET LOCAL", { ...this.repeated, ...settings })];
    this.limitMs = Number(settings.statement_timeout) || this.options.statementTimeoutMs;
    try {
      await this.send(begin.join("; "));
      const result = await work();
      // An aborted transaction answers COMMIT with ROLLBACK, and no error.
      const { command } = await this.guard(this.client.query("COMMIT"));
      if (command !== "COMMIT") throw this.classify(new Error("the transaction was rolled back"));
      return result;
    } catch (error) {
      if (!this.broken) await this.send("ROLLBACK").catch(() => this.destroy());
      throw error;
    } finally {
      this.limitMs = undefined;
    }
  }

  /** The settings that give a transaction several times the usual time. Its name tells others to be as patient. */
  settingsForMoreTime(times: number): SessionSettings {
    const ms = this.options.statementTimeoutMs * times;
    return times === 1 ? {} : { ...timeLimits(ms), application_name: `${APPLICATION_NAME} x${times}` };
  }

  /**
   * For work that takes as long as the table is large, so the caller has to watch over the link. `bare` keeps the
   * statement out of a transaction even behind a pooler, where it then runs with the pool's settings.
   */
  async queryUnlimited<Row>(
    text: string,
    { settings, bare, waitsForLocks }: { settings: SessionSettings; bare: boolean; waitsForLocks: boolean },
    watched: (pid: number, work: () => Promise<Row[]>) => Promise<Row[]>,
  ): Promise<Row[]> {
    const run = async (): Promise<Row[]> =>
      watched(await this.backendPid(), () =>
        this.client.query(text).then(
          ({ rows }) => rows,
          (error: unknown) => Promise.reject(this.classify(error)),
        ),
      );
    if (!bare) return this.transaction("READ COMMITTED", { ...settings, statement_timeout: "0" }, run);
    if (this.isPooled) return run();
    await this.send(`SET statement_timeout = 0${waitsForLocks ? "; SET lock_timeout = 0" : ""}`);
    try {
      return await run();
    } finally {
      const limit = this.options.statementTimeoutMs;
      if (!this.broken)
        await this.send(`SET statement_timeout = ${limit}; SET lock_timeout = ${lockTimeoutWithin(limit)}`);
    }
  }

  /** For DDL that must not be in a transaction. */
  async queryBare(text: string): Promise<void> {
    await this.send(text);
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

  private async backendPid(): Promise<number> {
    return (await this.send<{ pid: number }>("SELECT pg_backend_pid() AS pid")).rows[0]?.pid ?? 0;
  }

  private async send<Row>(text: string, values?: readonly unknown[]): Promise<SqlResult<Row>> {
    const result = await this.guard(this.client.query(text, values as unknown[]));
    return { rows: result.rows, rowCount: result.rowCount ?? 0 };
  }

  private async guard<T>(
    work: Promise<T>,
    ms = (this.limitMs ?? this.options.statementTimeoutMs) + GRACE_MS,
    onSilence = (): Error => new Silence(this.server, ms),
  ): Promise<T> {
    try {
      // With TLS, the driver's stream is the one that counts the bytes.
      const { stream } = (this.client as pg.Client & { connection: { stream: Socket } }).connection;
      return await untilSilent(work, stream, ms, onSilence);
    } catch (error) {
      throw this.classify(error);
    }
  }

  private classify(error: unknown): unknown {
    const classified = classifyError(error, this.server);
    if (classified instanceof Disconnected || classified instanceof Silence) this.destroy();
    return classified;
  }
}
