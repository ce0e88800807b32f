import { codeOf, Failure, messageOf, PassingFault } from "@mongo2yb/common/runtime";
import { MongoError, MongoNetworkError, MongoServerError, MongoServerSelectionError } from "mongodb";

/** Elections, shutdowns, lost cursors and network trouble between servers. */
const PASSING_CODES = new Set<unknown>([
  6, 7, 24, 43, 50, 63, 89, 91, 112, 133, 134, 136, 150, 175, 189, 206, 211, 234, 237, 262, 388, 9001, 10107, 11600,
  11601, 11602, 13388, 13435, 13436,
]);
const HISTORY_LOST_CODES = new Set<unknown>([280, 286]);
const UNAUTHORIZED = 13;
const AUTHENTICATION_FAILED = 18;
/** A role that is being changed is back within moments, or not at all. */
const UNAUTHORIZED_LIMIT_MS = 3000;

const CHECK_ADDRESS =
  "Check --from and that the server runs. If it needs TLS, add tls=true and tlsCAFile=... to the address.";

export const CHECK_QUERY = "Check mongo.pipeline, mongo.where, mongo.hint and the options in the address.";

/** The server understood the request and will not do it. */
export class RejectedQuery extends Failure {
  constructor(readonly reason: string) {
    super(reason, CHECK_QUERY);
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

export function silence(address: string, ms: number): PassingFault {
  return new PassingFault(`MongoDB at ${address} gave no answer within ${ms / 1000} s`, CHECK_ADDRESS);
}

/** Sorts an error of the driver into one that passes or one that stops the work. */
export function sortMongoError(error: unknown, address: string): unknown {
  if (!(error instanceof MongoError)) return error;
  const code = codeOf(error);
  if (code === AUTHENTICATION_FAILED) {
    return new Failure(
      `MongoDB at ${address} refused the login: ${error.message}`,
      "Check the user name and password, and add authSource=admin to the address if the user is defined there.",
    );
  }
  if (code === UNAUTHORIZED) {
    // The message goes on to quote the whole command.
    const reason = error.message.replace(/ to execute command \{ (\w+):.*/s, " to run $1");
    const fix = "Connect as a user who has the `read` role on this database, then run the same command again.";
    return new PassingFault(`MongoDB refused: ${reason}`, fix, UNAUTHORIZED_LIMIT_MS);
  }
  if (HISTORY_LOST_CODES.has(code)) return new HistoryLost();
  if (error instanceof MongoServerSelectionError || error instanceof MongoNetworkError) {
    return new PassingFault(`Cannot reach MongoDB at ${address}: ${messageOf(error)}`, CHECK_ADDRESS);
  }
  if (PASSING_CODES.has(code) || error.hasErrorLabel("ResumableChangeStreamError")) {
    return new PassingFault(`MongoDB answered: ${error.message}`, "Run the same command again once it is healthy.");
  }
  const reason = `MongoDB answered: ${error.message}`;
  return error instanceof MongoServerError ? new RejectedQuery(reason) : new Failure(reason, CHECK_ADDRESS);
}
