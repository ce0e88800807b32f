import {
  MongoError,
  MongoMissingDependencyError,
  MongoNetworkError,
  MongoServerError,
  MongoServerSelectionError,
} from "mongodb";
import { RejectedQuery } from "../runtime/errors.ts";
import { codeOf, Failure, messageOf, Refusal, TransientError } from "../runtime/index.ts";

/** Elections, shutdowns, lost cursors and network trouble between servers. */
const TRANSIENT_CODES = new Set<unknown>([
  6, 7, 24, 43, 50, 63, 89, 91, 112, 133, 134, 136, 150, 175, 189, 206, 211, 234, 237, 262, 388, 9001, 10107, 11600,
  11601, 11602, 13388, 13435, 13436,
]);
/** A rate limit of MongoDB's, and Cosmos DB's. */
const OVERLOAD_CODES = new Set<unknown>([462, 16500]);
/** A secondary says this when it has not yet heard of the time that it is asked to wait for. */
const LAGGING_MEMBER = /afterClusterTime value must not be greater/;
const MAJORITY_READS_OFF = 148;
const HISTORY_LOST_CODES = new Set<unknown>([280, 286]);
const UNAUTHORIZED = 13;
const AUTHENTICATION_FAILED = 18;
/** A role that is being changed is back within moments, or not at all. */
const UNAUTHORIZED_LIMIT_MS = 3000;

const IF_PROVEN =
  "It has answered before. Check its health and the network in between, then run the same command again.";
const WITHOUT_MAJORITY =
  "A job that does not follow can set mongo.readConcern=local, and may then copy writes that are later rolled back.";

/** What to do about a fault depends on which side of the job the server is. */
export const FIXES = {
  source: {
    flag: "--from",
    role: "read",
    rejected: "Check mongo.pipeline, mongo.where, mongo.hint and the options in the address.",
    overloaded: "Set mongo.maxDocsPerSecond, and run it again.",
  },
  target: {
    flag: "--to",
    role: "readWrite",
    rejected: "Mend that in the database, then run the same command again.",
    overloaded: "Lower mongoTarget.batchSize, and run it again.",
  },
};

export type Side = keyof typeof FIXES;

export class Unauthorized extends TransientError {}

/** Carries our own fault through the driver, which closes a connection only on one of its own errors. */
export class GivenUp extends MongoNetworkError {
  constructor(readonly fault: TransientError) {
    super(fault.message);
  }
}

export class HistoryLost extends Failure {
  constructor() {
    super(
      "MongoDB's change history is lost: the oplog no longer reaches back to this job's position.",
      "Run `migrate` or `extract` with --catch-up, which reads everything again and removes the rows deleted meanwhile.",
    );
  }
}

export function silence(address: string, ms: number): TransientError {
  return new TransientError(`MongoDB at ${address} stopped answering: nothing came for ${ms / 1000} s`, IF_PROVEN);
}

export function stuckMajority(): TransientError {
  return new TransientError(
    "MongoDB's newest writes do not reach a majority of the replica set, so they cannot be read safely. " +
      "That happens when a set with an arbiter has lost a secondary",
    `Bring the missing member back. ${WITHOUT_MAJORITY}`,
  );
}

/** The driver needs another package for some logins and compressors. */
export function missingModule(error: unknown): Refusal | undefined {
  if (!(error instanceof MongoMissingDependencyError)) return undefined;
  const name = error.dependencyName === "zstd" ? "@mongodb-js/zstd" : error.dependencyName;
  return new Refusal(
    `An option in MongoDB's address needs the package ${name}, which is not installed.`,
    `Run \`npm install ${name}\` where mongo2yb is installed (with -g if that was), or leave the option out.`,
  );
}

/** Turns an error of the driver into one that is retried or one that stops the work. */
export function classifyMongoError(error: unknown, address: string, side: Side, isProven: boolean): unknown {
  const { flag, role, rejected, overloaded } = FIXES[side];
  const ifUnreachable = isProven
    ? IF_PROVEN
    : `Check ${flag} and that the server runs. If it needs TLS, add tls=true and tlsCAFile=... to the address.`;
  if (!(error instanceof MongoError)) return error;
  if (error instanceof GivenUp) return error.fault;
  if (error instanceof MongoMissingDependencyError) return missingModule(error);
  const code = codeOf(error);
  if (code === MAJORITY_READS_OFF) {
    return new Refusal(
      "This MongoDB runs with enableMajorityReadConcern=false, and mongo2yb reads only what a majority has.",
      `Turn that on. ${WITHOUT_MAJORITY}`,
    );
  }
  if (code === AUTHENTICATION_FAILED) {
    return new Failure(
      `MongoDB at ${address} refused the login: ${error.message}`,
      "Check the user name and password, and add authSource=admin to the address if the user is defined there.",
    );
  }
  if (code === UNAUTHORIZED) {
    // The message goes on to quote the whole command.
    const reason = error.message.replace(/ to execute command \{ (\w+):.*/s, " to run $1");
    const fix = `Connect as a user who has the \`${role}\` role on this database, then run the same command again.`;
    return new Unauthorized(`MongoDB refused: ${reason}`, fix, UNAUTHORIZED_LIMIT_MS);
  }
  if (HISTORY_LOST_CODES.has(code)) return new HistoryLost();
  if (error instanceof MongoServerSelectionError || error instanceof MongoNetworkError) {
    return new TransientError(`Cannot reach MongoDB at ${address}: ${messageOf(error)}`, ifUnreachable);
  }
  if (OVERLOAD_CODES.has(code) || error.hasErrorLabel("SystemOverloadedError")) {
    return new TransientError(`MongoDB is overloaded: ${error.message}`, overloaded);
  }
  if (
    TRANSIENT_CODES.has(code) ||
    LAGGING_MEMBER.test(error.message) ||
    error.hasErrorLabel("ResumableChangeStreamError")
  ) {
    return new TransientError(`MongoDB answered: ${error.message}`, "Run the same command again once it is healthy.");
  }
  const reason = `MongoDB answered: ${error.message}`;
  return error instanceof MongoServerError ? new RejectedQuery(reason, rejected) : new Failure(reason, ifUnreachable);
}
