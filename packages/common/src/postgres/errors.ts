import type { DatabaseError } from "pg";
import {
  codeOf,
  DocumentRefused,
  Failure,
  Mongo2ybError,
  messageOf,
  Overload,
  Refusal,
  TransientError,
} from "../runtime/index.ts";
import type { SqlAddress } from "../settings/target-address.ts";

/** A host, as messages name it. */
export interface Server {
  side: SqlAddress["side"];
  name: string;
}

const VIOLATIONS: Record<string, DocumentRefused["violation"]> = { "23505": "duplicateKey", "23503": "foreignKey" };

/** The database refuses some row of the statement. */
export class RowRefused extends DocumentRefused {
  constructor(
    message: string,
    readonly sqlState: string,
    /** For a CHECK or an index, which has a `constraint`, and for NOT NULL, which has a `column`. */
    readonly broken?: Partial<Pick<DatabaseError, "schema" | "table" | "column" | "constraint">>,
  ) {
    super(message, VIOLATIONS[sqlState] ?? "other");
  }
}

/** A connection that had worked has gone quiet. The link may be dead, or the server late in reporting its own timeout. */
export class Silence extends Overload {
  constructor(server: Server, ms: number) {
    super(`The ${where(server)} stopped answering: nothing came for ${Math.round(ms / 1000)} s`, IF_SILENT);
  }
}

/** An index build ran out of time or memory. It leaves an invalid index, so it cannot simply be run again. */
export class BuildCutShort extends Error {}

export function noAnswer(server: Server, ms: number, isProven: boolean): Disconnected {
  const seconds = Math.round(ms / 1000);
  return isProven
    ? new Disconnected(
        `The ${where(server)} has answered before, but took no new connection within ${seconds} s`,
        IF_SILENT,
      )
    : new Disconnected(`Cannot reach the ${where(server)}: no answer within ${seconds} s`, checkAddress(server));
}

/** Another session holds a lock that we need. */
export class Blocked extends TransientError {}

/** The connection is of no further use. */
export class Disconnected extends TransientError {}

export class TooManyConnections extends Disconnected {}

export class SqlFailure extends Failure {
  constructor(
    readonly reason: string,
    fix: string,
    readonly sqlState: string,
  ) {
    super(reason, fix);
  }
}

/** The server takes plain connections only. */
export class TlsUnsupported extends SqlFailure {}

export function sqlStateOf(error: unknown): string | undefined {
  return error instanceof SqlFailure || error instanceof RowRefused ? error.sqlState : undefined;
}

/** For DDL that an earlier try, whose answer was lost, has already done. */
export function isAlreadyThere(error: unknown): boolean {
  return sqlStateOf(error) === "42P07" || sqlStateOf(error) === "42710";
}

function where({ side, name }: Server): string {
  return `${side} at ${name}`;
}

function checkAddress({ side }: Server): string {
  return `Check ${FLAGS[side]} and that the server runs and listens there. YugabyteDB's usual port is 5433, PostgreSQL's 5432.`;
}

const FLAGS = { source: "--from", target: "--to" };
const IF_SILENT =
  "Nothing is lost. Check the database's load and the network in between, then run the same command again.";
const WHEN_HEALTHY = "Nothing is lost. Run the same command again once the database is healthy.";

/** By SQLSTATE or its class. */
function fixesOf({ side }: Server): Record<string, string> {
  return {
    "28": `Check the user and password in ${FLAGS[side]}, or yugabyte.username and yugabyte.password, and sslmode.`,
    "3D": `Create the database (CREATE DATABASE ...), or correct its name in ${FLAGS[side]}.`,
    "42501": "Grant the user the rights listed in docs/security.md, then run the same command again.",
    ...(side === "target" && {
      "42P01": "If a table of this load was dropped, load it again with --replay, or with --restart.",
      "42703": "If a table of this load was altered, undo that, or load it again with --replay.",
      "2BP01": "Drop what depends on the table, or load into another table with table.target.table.",
    }),
  };
}

/** Bad values, broken constraints, sizes, two rows for one key, and what a trigger raises. */
const ROW_STATES = /^(2[123]|44|54|P0001)/;
const CONNECTION_STATES = /^(08|57P0|25P03|XX)/;
const TRANSIENT_STATES = /^(40|53|58|55006|55000)/;

/** YugabyteDB has no SQLSTATE for most errors of its storage, so only their words tell. */
const OVERLOAD_WORDS =
  /too long RPC message|timed out|passed its deadline|deadline expired|memory limit|memory pressure|memory consumption|service queue is full/i;
const TABLET_LIMIT_WORDS = /exceed the safe system maximum/i;

/** This is the only place that decides between a dead letter, a retry and a stop. */
export function classifyError(error: unknown, server: Server): unknown {
  if (error instanceof TransientError || error instanceof Mongo2ybError || error instanceof RowRefused) return error;
  const code = String(codeOf(error));
  const message = messageOf(error);
  if (!(error instanceof Error && "severity" in error)) return classifyClientError(code, message, server);
  const answered = `The ${where(server)} answered: ${message}`;
  if (TABLET_LIMIT_WORDS.test(message)) {
    return new Refusal(
      `The cluster has no room for the tablets of another table or index. ${answered}`,
      "Load into a colocated database (CREATE DATABASE ... WITH COLOCATION = true), where small tables share one " +
        "tablet; or copy fewer collections, or add nodes or memory.",
    );
  }
  // A policy of row-level security refuses a row with the SQLSTATE of a missing right.
  const breaksPolicy = code === "42501" && "routine" in error && error.routine === "ExecWithCheckOptions";
  if (ROW_STATES.test(code) || breaksPolicy) {
    const { schema, table, column, constraint } = error as DatabaseError;
    const broken = ["23514", "23505", "54000"].includes(code)
      ? constraint && { schema, table, constraint }
      : code === "23502" && { schema, table, column };
    return new RowRefused(`${withoutValues(message)} (SQLSTATE ${code})`, code, broken || undefined);
  }
  if (
    code === "57014" ||
    code === "72000" ||
    code === "53200" ||
    (/^(XX|53)/.test(code) && OVERLOAD_WORDS.test(message))
  ) {
    return new Overload(answered, "If the database is healthy but slow, raise yugabyte.transactionTimeoutSeconds.");
  }
  if (code === "55P03")
    return new Blocked(answered, "End the session that holds the lock, then run the same command again.");
  if (code === "25006")
    return new Disconnected(answered, `Give ${FLAGS[server.side]} the primary, or a database that may be written to.`);
  if (code === "53300")
    return new TooManyConnections(
      answered,
      "Lower --workers or yugabyte.maxPoolSize in the processes that are loading, or let the server take more connections.",
    );
  if (CONNECTION_STATES.test(code)) return new Disconnected(answered, WHEN_HEALTHY);
  if (TRANSIENT_STATES.test(code)) return new TransientError(answered, WHEN_HEALTHY);
  const fixes = fixesOf(server);
  const fix = fixes[code] ?? fixes[code.slice(0, 2)] ?? "Mend that in the database, then run the same command again.";
  return new SqlFailure(answered, fix, code);
}

function classifyClientError(code: string, message: string, server: Server): Error {
  const isUnsupported = /does not support SSL/.test(message);
  if (isUnsupported || /CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code)) {
    return new (isUnsupported ? TlsUnsupported : SqlFailure)(
      `No secure connection to the ${where(server)}: ${message}`,
      "Check sslmode, and that sslrootcert names the authority that signed a certificate for this host.",
      "08001",
    );
  }
  if (/^SASL|password/.test(message)) {
    return new SqlFailure(
      `The ${where(server)} refused the login: ${message}`,
      fixesOf(server)["28"] as string,
      "28P01",
    );
  }
  return new Disconnected(`Cannot reach the ${where(server)}: ${message}`, checkAddress(server));
}

/** Letters are grouped by reason and shown in logs, so the quoted value goes. */
function withoutValues(message: string): string {
  return message.replace(/: ".*"$/s, "").replace(/^value ".*" is /s, "value is ");
}
