import {
  forFirstContact,
  messageOf,
  Notifier,
  Overload,
  pause,
  type RunContext,
  retrying,
  retryingWithMoreTime,
  TransientError,
  withHelpers,
} from "../runtime/index.ts";
import { type Settings, sqlAddress } from "../settings/index.ts";
import type { SqlAddress } from "../settings/target-address.ts";
import { type ClusterNode, type Detected, detectEngine } from "./engine.ts";
import { Blocked, BuildCutShort, sqlStateOf, TlsUnsupported, TooManyConnections } from "./errors.ts";
import { Hosts } from "./hosts.ts";
import {
  APPLICATION_NAME,
  type Host,
  type IsolationLevel,
  Session,
  type SessionOptions,
  type SessionSettings,
} from "./session.ts";
import type { Engine, Sql } from "./sql.ts";
import { type Encryption, encryptionsFor } from "./tls.ts";

/** A wrong address that swallows packets should still be reported within seconds. */
const FIRST_CONNECT_TIMEOUT_MS = 5000;
const PROBE_EVERY_MS = 10_000;
/** How long the pool makes do with what it has, once the server has refused it another connection. */
const FULL_SERVER_MS = 5000;
/** Beyond this many, a session that is left idle this long is given back. */
const KEPT_SESSIONS = 2;
const SURPLUS_IDLE_MS = 5000;

/** Well inside a lease. A node that was only learned of is not worth more, as the given hosts will do. */
const LEARNED_CONNECT_TIMEOUT_MS = 2000;
export interface LongStatement {
  /**
   * DDL runs outside a transaction on YugabyteDB, where an index build that is cut short cannot just be run again. The
   * same holds for PostgreSQL's `concurrentBuild`.
   */
  kind?: "query" | "ddl" | "indexBuild" | "concurrentBuild";
  settings?: SessionSettings;
}

/** A node of the cluster, with what kept us from connecting to it, if anything did. */
export interface ProbedNode extends ClusterNode {
  fault: string | undefined;
}

/** A small pool of sessions over a database's hosts. */
export class ConnectionPool {
  readonly display: string;
  /** Empty unless connections are spread over a cluster. */
  nodes: ProbedNode[] = [];
  private readonly options: SessionOptions;
  private readonly hosts: Hosts;
  private readonly idle: Session[] = [];
  private readonly busy = new Set<Session>();
  private readonly released = new Notifier();
  private encryptions: Encryption[];
  private detected: Detected | undefined;
  private inUse = 0;
  private closed = false;
  private refused = { size: 0, until: 0 };
  private readonly idleSince = new WeakMap<Session, number>();

  private constructor(
    address: SqlAddress,
    settings: Settings,
    private readonly size: number,
  ) {
    this.display = address.display;
    this.options = {
      address,
      connectTimeoutMs: settings.get("yugabyte.connectionTimeout"),
      statementTimeoutMs: Math.ceil(settings.get("yugabyte.transactionTimeoutSeconds") * 1000),
      isProven: false,
    };
    this.hosts = new Hosts(address.hosts, address.side === "target" && settings.get("yugabyte.loadBalanceHosts"));
    this.encryptions = encryptionsFor(address);
  }

  static async open(
    side: SqlAddress["side"],
    settings: Settings,
    size: number,
    context: RunContext,
  ): Promise<ConnectionPool> {
    const pool = new ConnectionPool(sqlAddress(settings, side), settings, size);
    const connectTimeoutMs = settings.has("yugabyte.connectionTimeout") ? undefined : FIRST_CONNECT_TIMEOUT_MS;
    pool.options.isProven = context.addressesProven === true;
    const first = await retrying(forFirstContact(context), () => pool.connect(connectTimeoutMs));
    pool.options.isProven = true;
    pool.idle.push(first);
    try {
      pool.detected = await retrying(context, () => pool.use((session) => detectEngine(session, side)));
      const topologyKeys = settings.get("yugabyte.topologyKeys") ?? [];
      if (side === "target" && settings.get("yugabyte.loadBalanceHosts") && pool.detected.nodes.length > 1) {
        pool.nodes = await Promise.all(pool.detected.nodes.map((node) => pool.probeNode(node, context)));
        pool.hosts.learn(
          pool.nodes.filter(({ fault }) => !fault),
          topologyKeys,
        );
      }
      // The first session went to a given host, which need not be in a place that the user prefers.
      if (topologyKeys.length > 0) for (const session of pool.idle.splice(0)) session.close();
      await retrying(context, () => pool.use((session) => pool.tune(session, context)));
    } catch (error) {
      pool.close();
      throw error;
    }
    return pool;
  }

  get engine(): Engine {
    return (this.detected as Detected).engine;
  }

  get hasHashCodes(): boolean {
    return this.detected?.hasHashCodes === true;
  }

  /** Runs each statement by itself, retrying what passes. So a statement that writes must be safe to run twice. */
  sql(context: RunContext): Sql {
    return {
      query: <Row>(text: string, values?: readonly unknown[]) =>
        retryingWithMoreTime(context, (timeoutFactor) => {
          const query = (session: Session): ReturnType<typeof session.query<Row>> => session.query<Row>(text, values);
          return timeoutFactor === 1
            ? this.use(query)
            : this.tryTransaction(query, { level: "READ COMMITTED", timeoutFactor });
        }),
    };
  }

  /** For DDL that takes no time. It too must be safe to run twice. */
  async runDdl(text: string, context: RunContext): Promise<void> {
    if (!this.keepsDdlBare) await this.sql(context).query(text);
    else await retrying(context, () => this.use((session) => session.queryBare(text)));
  }

  /**
   * One try of a transaction. If it fails, it may still have committed: only the answer to COMMIT may be lost.
   * The default level behaves alike on PostgreSQL and on every YugabyteDB configuration.
   */
  tryTransaction<T>(
    work: (session: Session) => Promise<T>,
    {
      level = "REPEATABLE READ",
      timeoutFactor = 1,
    }: { level?: IsolationLevel | undefined; timeoutFactor?: number } = {},
  ): Promise<T> {
    return this.use((session) =>
      session.transaction(level, session.settingsForMoreTime(timeoutFactor), () => work(session)),
    );
  }

  /** A transaction that is tried until it commits. So it must be safe to run twice. */
  transaction<T>(context: RunContext, work: (session: Session) => Promise<T>, level?: IsolationLevel): Promise<T> {
    return retryingWithMoreTime(context, (timeoutFactor) => this.tryTransaction(work, { level, timeoutFactor }));
  }

  /** For an index build or a count, which get no time limit. A second connection checks that they are still running. */
  runLong<Row>(
    text: string,
    context: RunContext,
    { kind = "query", settings = {} }: LongStatement = {},
  ): Promise<Row[]> {
    const isConcurrent = kind === "concurrentBuild";
    const bare = isConcurrent || (kind !== "query" && this.keepsDdlBare);
    return retrying(context, () =>
      this.use((session) =>
        session.queryUnlimited<Row>(text, { settings, bare, waitsForLocks: isConcurrent }, (pid, work) =>
          withHelpers(context, [(scope) => this.watchOver(session, pid, scope, context)], work),
        ),
      ).catch((error: unknown) => {
        const isBuild = isConcurrent || (this.engine.kind === "yugabytedb" && kind === "indexBuild");
        throw isBuild && error instanceof Overload ? new BuildCutShort(error.message) : error;
      }),
    );
  }

  /** A connection of its own, for the caller to close. */
  connectToReplicate(): Promise<Session> {
    return this.connect(this.options.connectTimeoutMs, { replicates: true });
  }

  /** Ends the statements in hand at once. */
  interrupt(): void {
    for (const session of this.busy) session.destroy();
  }

  close(): void {
    this.closed = true;
    for (const session of this.idle.splice(0)) session.close();
  }

  /** Inside a transaction, YugabyteDB builds an index without regard to writers, and its DDL does not roll back. */
  private get keepsDdlBare(): boolean {
    return this.engine.kind === "yugabytedb";
  }

  /** A managed cluster names addresses that cannot be reached from outside, or that its certificate does not have. */
  private async probeNode(node: ClusterNode, context: RunContext): Promise<ProbedNode> {
    try {
      if (!this.hosts.isGiven(node))
        (await this.connectTo({ host: node.host, port: node.port }, this.options.connectTimeoutMs)).close();
      return { ...node, fault: undefined };
    } catch (error) {
      const [fault] = messageOf(error).split("\n");
      context.log("debug", `Leaving out a node that the cluster named. ${fault}`);
      return { ...node, fault };
    }
  }

  private async use<T>(work: (session: Session) => Promise<T>): Promise<T> {
    while (this.inUse >= (performance.now() < this.refused.until ? this.refused.size : this.size))
      await this.released.wait(undefined, FULL_SERVER_MS);
    this.inUse++;
    let session: Session | undefined;
    try {
      do session = this.idle.pop();
      while (session?.broken);
      session ??= await this.connect();
      this.busy.add(session);
      return await work(session);
    } catch (error) {
      // The next try then takes its turn on those that we have.
      if (error instanceof TooManyConnections && this.busy.size > 0)
        this.refused = { size: this.busy.size, until: performance.now() + FULL_SERVER_MS };
      // Where YugabyteDB ignores lock_timeout, a wait for a lock ends as a statement's timeout.
      if (error instanceof Blocked || error instanceof Overload) await this.endFrozenSessions();
      throw error;
    } finally {
      if (session) this.busy.delete(session);
      if (session?.broken) this.giveUpOn(session.host);
      else if (this.closed) session?.close();
      else if (session) this.keep(session);
      this.inUse--;
      this.released.notify();
    }
  }

  private keep(session: Session): void {
    const now = performance.now();
    this.idleSince.set(session, now);
    this.idle.push(session);
    while (
      this.idle.length + this.busy.size > KEPT_SESSIONS &&
      now - (this.idleSince.get(this.idle[0] as Session) ?? 0) > SURPLUS_IDLE_MS
    )
      this.idle.shift()?.close();
  }

  /** The host's other sessions have most likely met the same fate, and each would cost a deadline to find out. */
  private giveUpOn(host: Host): void {
    this.hosts.failed(host);
    for (const other of this.idle) if (other.host.host === host.host && other.host.port === host.port) other.destroy();
  }

  private async connect(
    connectTimeoutMs = this.options.connectTimeoutMs,
    more: Partial<SessionOptions> = {},
  ): Promise<Session> {
    let failure: unknown;
    for (const host of this.hosts.candidates()) {
      try {
        const session = await this.connectTo(host, connectTimeoutMs, more);
        await this.tune(session);
        return session;
      } catch (error) {
        const isGiven = this.hosts.isGiven(host);
        if (isGiven && !(error instanceof TransientError)) throw error;
        this.hosts.failed(host);
        if (isGiven) failure ??= error;
      }
    }
    throw failure;
  }

  private async connectTo(host: Host, connectTimeoutMs: number, more: Partial<SessionOptions> = {}): Promise<Session> {
    const [first, second] = this.encryptions as [Encryption, Encryption?];
    const limitMs = this.hosts.isGiven(host)
      ? connectTimeoutMs
      : Math.min(connectTimeoutMs, LEARNED_CONNECT_TIMEOUT_MS);
    const options = { ...this.options, ...more, connectTimeoutMs: limitMs };
    try {
      return await Session.open(host, first, options);
    } catch (error) {
      // The server lacks TLS, or its rules do not allow this kind of connection.
      const otherMayDo = sqlStateOf(error) === "08001" || sqlStateOf(error) === "28000";
      if (second === undefined || !otherMayDo) throw error;
      const session = await Session.open(host, second, options).catch((other: unknown) => {
        // That plaintext is not allowed would hide why TLS failed.
        const isBadTls = sqlStateOf(error) === "08001" && !(error instanceof TlsUnsupported);
        throw isBadTls && sqlStateOf(other) === "28000" ? error : other;
      });
      if (error instanceof TlsUnsupported) this.encryptions = [second, first];
      return session;
    }
  }

  private async tune(session: Session, context?: RunContext): Promise<void> {
    if (this.detected?.hasLz4) await session.configure({ default_toast_compression: "lz4" });
    if (!this.detected?.upsertsUnbatched) return;
    await session.configure({ yb_insert_on_conflict_read_batch_size: "1024" }).catch((error: unknown) => {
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
      WHERE application_name ~ ('^' || $1 || '( x[0-9]+)?$') AND usename = current_user AND datname = current_database()
        AND wait_event = 'ClientRead' AND backend_type <> 'walsender' AND xact_start < now() -
          $2 * coalesce(substring(application_name FROM ' x([0-9]+)$')::integer, 1) * interval '1 millisecond'`;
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
        `SELECT ${check} FROM pg_stat_activity WHERE pid = $1 AND state = 'active' AND application_name = '${APPLICATION_NAME}'`,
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
