import { Bell, impatient, messageOf, pause, type RunContext, retrying, withHelpers } from "@mongo2yb/common/runtime";
import { type Settings, targetAddress } from "@mongo2yb/common/settings";
import { type Detected, detectEngine } from "./engine.ts";
import { Blocked, Disconnected, Overload, sqlStateOf, TargetFailure } from "./faults.ts";
import { Hosts } from "./hosts.ts";
import { APPLICATION_NAME, type Host, Session, type SessionOptions } from "./session.ts";
import type { Engine, Sql } from "./sql.ts";
import { type Encryption, encryptionsFor } from "./tls.ts";

/** A wrong address that swallows packets should still be reported within seconds. */
const FIRST_CONNECT_TIMEOUT_MS = 5000;
const PROBE_EVERY_MS = 10_000;

type IsolationLevel = "REPEATABLE READ" | "READ COMMITTED";

/** The database that is loaded: a small pool of sessions over its hosts. */
export class Target {
  readonly display: string;
  private readonly options: SessionOptions;
  private readonly hosts: Hosts;
  private readonly idle: Session[] = [];
  private readonly released = new Bell();
  private encryptions: Encryption[];
  private detected: Detected | undefined;
  private inUse = 0;
  private closed = false;

  private constructor(
    settings: Settings,
    private readonly size: number,
  ) {
    const address = targetAddress(settings);
    this.display = address.display;
    this.options = {
      address,
      connectTimeoutMs: settings.get("yugabyte.connectionTimeout"),
      statementTimeoutMs: Math.ceil(settings.get("yugabyte.transactionTimeoutSeconds") * 1000),
    };
    this.hosts = new Hosts(address.hosts, settings.get("yugabyte.loadBalanceHosts"));
    this.encryptions = encryptionsFor(address);
  }

  static async open(settings: Settings, size: number, context: RunContext): Promise<Target> {
    const target = new Target(settings, size);
    const connectTimeoutMs = settings.has("yugabyte.connectionTimeout") ? undefined : FIRST_CONNECT_TIMEOUT_MS;
    const first = await retrying(impatient(context), () => target.connect(connectTimeoutMs));
    target.idle.push(first);
    try {
      target.detected = await retrying(context, () => target.use(detectEngine));
      const topologyKeys = settings.get("yugabyte.topologyKeys") ?? [];
      target.hosts.learn(target.detected.nodes, topologyKeys);
      // The first session went to a given host, which need not be in a place that the user prefers.
      if (topologyKeys.length > 0) for (const session of target.idle.splice(0)) session.close();
      await retrying(context, () => target.use((session) => target.tune(session, context)));
    } catch (error) {
      target.close();
      throw error;
    }
    return target;
  }

  get engine(): Engine {
    return (this.detected as Detected).engine;
  }

  get hasHashCodes(): boolean {
    return this.detected?.hasHashCodes === true;
  }

  /** Runs each statement by itself, retrying what passes. So a statement that writes must be safe to run twice. */
  sql(context: RunContext): Sql {
    return { query: (text, values) => retrying(context, () => this.use((session) => session.query(text, values))) };
  }

  /**
   * One try of a transaction. If it fails, it may still have committed: only the answer to COMMIT may be lost.
   * The default level behaves alike on PostgreSQL and on every YugabyteDB configuration.
   */
  tryTransaction<T>(work: (session: Session) => Promise<T>, level: IsolationLevel = "REPEATABLE READ"): Promise<T> {
    return this.use(async (session) => {
      await session.query(`BEGIN ISOLATION LEVEL ${level}`);
      try {
        const result = await work(session);
        await session.commit();
        return result;
      } catch (error) {
        if (!session.broken) await session.query("ROLLBACK").catch(() => session.destroy());
        throw error;
      }
    });
  }

  /** A transaction that is tried until it commits. So it must be safe to run twice. */
  transaction<T>(context: RunContext, work: (session: Session) => Promise<T>, level?: IsolationLevel): Promise<T> {
    return retrying(context, () => this.tryTransaction(work, level));
  }

  /** For an index build or a count, which get no time limit. A second connection checks that they are still running. */
  runLong<Row>(text: string, context: RunContext): Promise<Row[]> {
    return retrying(context, () =>
      this.use(async (session) => {
        const { rows } = await session.query<{ pid: number }>("SELECT pg_backend_pid() AS pid");
        const watch = (scope: RunContext): Promise<void> => this.watchOver(session, rows[0]?.pid, scope, context);
        return withHelpers(context, [watch], () => session.queryUnlimited<Row>(text));
      }),
    );
  }

  close(): void {
    this.closed = true;
    for (const session of this.idle.splice(0)) session.close();
  }

  private async use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    while (this.inUse >= this.size) await this.released.wait();
    this.inUse++;
    let session: Session | undefined;
    try {
      do session = this.idle.pop();
      while (session?.broken);
      session ??= await this.connect();
      return await work(session);
    } catch (error) {
      // Where YugabyteDB ignores lock_timeout, a wait for a lock ends as a statement's timeout.
      if (error instanceof Blocked || error instanceof Overload) await this.endFrozenSessions();
      throw error;
    } finally {
      if (session?.broken) this.giveUpOn(session.host);
      else if (this.closed) session?.close();
      else if (session) this.idle.push(session);
      this.inUse--;
      this.released.ring();
    }
  }

  /** The host's other sessions have most likely met the same fate, and each would cost a deadline to find out. */
  private giveUpOn(host: Host): void {
    this.hosts.failed(host);
    for (const other of this.idle) if (other.host.host === host.host && other.host.port === host.port) other.destroy();
  }

  private async connect(connectTimeoutMs = this.options.connectTimeoutMs): Promise<Session> {
    let failure: unknown;
    for (const host of this.hosts.candidates()) {
      try {
        const session = await this.connectTo(host, connectTimeoutMs);
        await this.tune(session);
        return session;
      } catch (error) {
        if (!(error instanceof Disconnected)) throw error;
        this.hosts.failed(host);
        failure ??= error;
      }
    }
    throw failure;
  }

  private async connectTo(host: Host, connectTimeoutMs: number): Promise<Session> {
    const [first, second] = this.encryptions as [Encryption, Encryption?];
    const options = { ...this.options, connectTimeoutMs };
    try {
      return await Session.open(host, first, options);
    } catch (error) {
      // The server lacks TLS, or its rules do not allow this kind of connection.
      const otherMayDo = sqlStateOf(error) === "08001" || sqlStateOf(error) === "28000";
      if (second === undefined || !otherMayDo) throw error;
      const session = await Session.open(host, second, options).catch((other: unknown) => {
        // That plaintext is not allowed would hide why TLS failed.
        const isBadTls = sqlStateOf(error) === "08001" && !/does not support SSL/.test(messageOf(error));
        throw isBadTls && sqlStateOf(other) === "28000" ? error : other;
      });
      if (error instanceof TargetFailure && /does not support SSL/.test(error.reason))
        this.encryptions = [second, first];
      return session;
    }
  }

  private async tune(session: Session, context?: RunContext): Promise<void> {
    if (this.detected?.hasLz4) await session.query("SET default_toast_compression = lz4");
    if (!this.detected?.upsertsUnbatched) return;
    await session.query("SET yb_insert_on_conflict_read_batch_size = 1024").catch((error: unknown) => {
      if (sqlStateOf(error) !== "42501") throw error;
      context?.log(
        "warn",
        "Upserts will run row by row: ask an admin to set yb_insert_on_conflict_read_batch_size=1024",
      );
    });
  }

  /**
   * No server-side limit ends a COPY that waits for its client, so a frozen loader would keep its locks for good.
   * Each YugabyteDB node lists only its own sessions, so all are asked.
   */
  private async endFrozenSessions(): Promise<void> {
    const text = `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE application_name = $1 AND usename = current_user AND datname = current_database()
        AND wait_event = 'ClientRead' AND xact_start < now() - $2 * interval '1 millisecond'`;
    const values = [APPLICATION_NAME, this.options.statementTimeoutMs];
    await Promise.all(this.hosts.all().map((host) => this.askAside(host, text, values)));
  }

  private async watchOver(session: Session, pid: unknown, scope: RunContext, whole: RunContext): Promise<void> {
    for (let misses = 0; misses < 2; ) {
      await pause(PROBE_EVERY_MS, scope.signal);
      if (scope.signal.aborted && !whole.signal.aborted) return;
      const check = whole.signal.aborted ? "pg_cancel_backend(pid)" : "true";
      const running = await this.probe(
        session.host,
        `SELECT ${check} FROM pg_stat_activity WHERE pid = $1 AND state = 'active'`,
        pid,
      );
      if (whole.signal.aborted) return;
      misses = running ? 0 : misses + 1;
    }
    session.destroy();
  }

  /** Behind a load balancer another node may answer, which cannot tell; only a PostgreSQL's "no" counts. */
  private async probe(host: Host, text: string, pid: unknown): Promise<boolean> {
    const rows = await this.askAside(host, text, [pid]);
    return rows !== undefined && (rows > 0 || this.engine.kind === "yugabytedb");
  }

  /** One try on a connection of its own. Returns the number of rows, or undefined after any fault. */
  private async askAside(host: Host, text: string, values: unknown[]): Promise<number | undefined> {
    let session: Session | undefined;
    try {
      session = await this.connectTo(host, this.options.connectTimeoutMs);
      return (await session.query(text, values)).rowCount;
    } catch {
      return undefined;
    } finally {
      session?.close();
    }
  }
}
