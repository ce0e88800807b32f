import { readFileSync } from "node:fs";
import { administer } from "../harness/databases.ts";
import { LOOPBACK, reservePort } from "../servers/ports.ts";
import { type Failure, injectFaults } from "./fault-proxy.ts";
import { type Link, type RunningProxy, startProxy } from "./link.ts";
import { errorMessage, parseMessage, queryMessage, readParse, readQuery, typeOf } from "./postgres-messages.ts";
import { type ClientMessage, type Interceptor, relayPostgres } from "./postgres-relay.ts";
import { translateYsql, type YugabyteCluster } from "./yugabyte-dialect.ts";

/** Faults that depend on a cluster's size and load. */
export interface YugabyteLimits {
  /** A COPY of more than this times out. */
  mostCopyBytes: number;
  /** How many more tables and indexes get a tablet. */
  tabletsLeft: number;
  /** This many of the next index builds time out, and leave an invalid index. */
  failingIndexBuilds: number;
  /** ANALYZE outlasts its snapshot, and validating a foreign key runs out of memory. */
  hasLargeTables: boolean;
}

export interface YugabyteProxy extends RunningProxy {
  /** Each statement run so far, as the client wrote it. */
  statements: string[];
  /** May be changed at any time. `servers` starts as this proxy and a node that cannot be reached. */
  cluster: YugabyteCluster & YugabyteLimits;
}

const STORAGE = readFileSync(new URL("./yugabyte-storage.sql", import.meta.url), "utf8");
const TIMED_OUT: Failure = { fail: "XX000", message: "Timed out waiting kResponseSent, state: kProcessingRequest" };
const NO_TABLETS: Failure = {
  fail: "XX000",
  message:
    "Invalid table definition: The requested number of tablet replicas (3) would cause the total running tablet " +
    "replica count (732) to exceed the safe system maximum (730)",
};

/** What `version()` returns on a release such as `2025.2.8.0`. */
export function yugabyteVersion(release: string): string {
  const postgres = Number.parseInt(release, 10) >= 2025 ? "15.12" : "11.2";
  return `PostgreSQL ${postgres}-YB-${release}-b0 on x86_64-pc-linux-gnu, compiled by clang, 64-bit`;
}

function failureOf({ kind, sql = "", bytes }: ClientMessage, cluster: YugabyteProxy["cluster"]): Failure | undefined {
  if (kind === "CopyData") return bytes.length > cluster.mostCopyBytes ? TIMED_OUT : undefined;
  const needsTablet = /^\s*CREATE\s+(TABLE|(UNIQUE\s+)?INDEX)\b/i.test(sql) && !cluster.colocated;
  if (needsTablet && cluster.tabletsLeft-- <= 0) return NO_TABLETS;
  if (!cluster.hasLargeTables) return undefined;
  if (/^ANALYZE/i.test(sql)) return { fail: "72000", message: "Snapshot too old" };
  return /^ALTER TABLE.*FOREIGN KEY(?!.*NOT VALID)/is.test(sql)
    ? { fail: "53200", message: "out of memory" }
    : undefined;
}

/** Keeps the index that the statement makes, marks it invalid, and fails. */
function cutShort(createIndex: string): string {
  const invalidate = "UPDATE pg_index SET indisvalid = false WHERE xmin::text = (txid_current() % 4294967296)::text";
  const raise = `DO $$ BEGIN RAISE USING ERRCODE = 'XX000', MESSAGE = '${TIMED_OUT.message}'; END $$`;
  return `BEGIN; ${createIndex}; ${invalidate}; COMMIT; ${raise}`;
}

function imitate(link: Link, { cluster, statements }: Pick<YugabyteProxy, "cluster" | "statements">): Interceptor {
  const faults = injectFaults(link, { hook: (message) => failureOf(message, cluster), roundTrips: 0 });
  let inTransaction = false;
  let awaitsFirstStatement = false;
  let hidingAnswer = false;

  function translateQuery(sql: string): string {
    const translated = translateYsql(sql, cluster);
    if (inTransaction || !/^\s*CREATE\s+(UNIQUE\s+)?INDEX\s+(?!NONCONCURRENTLY)/i.test(sql)) return translated;
    if (cluster.failingIndexBuilds-- > 0) return cutShort(translated);
    // Every build is concurrent, so one that meets a duplicate leaves an invalid index.
    return translated.replace(/\bINDEX\b/i, "INDEX CONCURRENTLY");
  }

  /** A transaction's first statement is retried until it meets no conflict. Waiting for the table has that effect. */
  function lockFor(sql: string): Buffer[] {
    const table = awaitsFirstStatement && /^\s*(?:DELETE FROM|UPDATE) (\S+)/i.exec(sql)?.[1];
    awaitsFirstStatement = /^BEGIN ISOLATION LEVEL READ COMMITTED/i.test(sql);
    if (!table) return [];
    hidingAnswer = true;
    return [queryMessage(`LOCK TABLE ${table} IN EXCLUSIVE MODE`)];
  }

  function translate({ kind, bytes }: ClientMessage): Buffer {
    if (kind === "Query")
      return Buffer.concat([...lockFor(readQuery(bytes)), queryMessage(translateQuery(readQuery(bytes)))]);
    if (kind !== "Parse") return bytes;
    const { name, sql, parameterTypes } = readParse(bytes);
    return Buffer.concat([...lockFor(sql), parseMessage(name, translateYsql(sql, cluster), parameterTypes)]);
  }

  return {
    fromClient(message) {
      if (message.sql !== undefined) statements.push(message.sql);
      return faults.fromClient({ ...message, bytes: translate(message) });
    },
    fromServer(message) {
      const isReady = typeOf(message) === "Z";
      if (hidingAnswer) {
        hidingAnswer = !isReady;
        return undefined;
      }
      if (isReady) inTransaction = message.toString("latin1", 5) !== "I";
      const timedOut = typeOf(message) === "E" && message.includes("due to statement timeout");
      return faults.fromServer?.(timedOut ? errorMessage(TIMED_OUT.fail, TIMED_OUT.message as string) : message);
    },
  };
}

/**
 * Makes PostgreSQL pass for YugabyteDB at its least friendly, as its source and issues describe it.
 * It adds the schema `imitation` to the database, which should be a test's own.
 */
export async function startYugabyteProxy(
  upstreamUrl: string,
  options: Partial<YugabyteProxy["cluster"]> = {},
): Promise<YugabyteProxy> {
  await administer(upstreamUrl, STORAGE).catch((error: unknown) => {
    if (!/already exists|duplicate key/.test(String(error))) throw error;
  });
  const statements: string[] = [];
  const proxy = await startProxy(upstreamUrl, (link) => relayPostgres(link, imitate(link, { cluster, statements })));
  const cluster: YugabyteProxy["cluster"] = {
    version: yugabyteVersion("2025.2.8.0"),
    servers: [proxy.port, await reservePort()].map((port) => ({ host: LOOPBACK, port })),
    colocated: false,
    settings: { yb_insert_on_conflict_read_batch_size: "1024" },
    mostCopyBytes: Number.POSITIVE_INFINITY,
    tabletsLeft: Number.POSITIVE_INFINITY,
    failingIndexBuilds: 0,
    hasLargeTables: false,
    ...options,
  };
  return { ...proxy, statements, cluster };
}
