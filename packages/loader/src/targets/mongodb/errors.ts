import { codeOf, DocumentRefused, Overload, TransientError } from "@mongo2yb/common/runtime";
import { MongoError } from "mongodb";

const DUPLICATE_KEY = 11000;
const WRITE_CONFLICT = 112;
/** Too large for the cache, past the time that a transaction may live, or past our own limit. */
const OVERLOAD_CODES = new Set<unknown>([388, 290, 257, 50]);
/** The transaction is gone, or no majority has answered in time. */
const PASSING_CODES = new Set<unknown>([251, 64, 11601, 225, 244, 246]);
/** Of a whole command: a document in it is too large, too deep, or not BSON. */
const DOCUMENT_CODES = new Set<unknown>([10334, 15, 22]);
/** A server ends a transaction after a minute, and then only says that there is none. */
const LIFETIME_MS = 55_000;

const WHEN_HEALTHY = "Nothing is lost. Run the same command again once the database is healthy.";

/** Another transaction has written the same document, which is mostly the fence. */
export class Conflict extends TransientError {}

export function isDuplicateKey(error: unknown): boolean {
  return codeOf(error) === DUPLICATE_KEY;
}

/** For what the connection does not know of, as a source never meets it. Undefined for anything else. */
export function classifyWriteError(error: unknown, elapsedMs: number): Error | undefined {
  if (!(error instanceof MongoError)) return undefined;
  const answered = `The target answered: ${error.message}`;
  const isTransient =
    PASSING_CODES.has(error.code) ||
    ["TransientTransactionError", "UnknownTransactionCommitResult"].some((label) => error.hasErrorLabel(label));
  if (
    OVERLOAD_CODES.has(error.code) ||
    /cache|oldest pinned/i.test(error.message) ||
    (error.code === 251 && elapsedMs > LIFETIME_MS)
  ) {
    return new Overload(answered, "Lower mongoTarget.batchSize, or give the server a larger cache.");
  }
  if (error.code === WRITE_CONFLICT)
    return new Conflict(
      "Another transaction, perhaps that of a loader that was killed, holds documents of this batch",
      "End the transaction that holds those documents, then run the same command again.",
    );
  if (DOCUMENT_CODES.has(error.code)) return refusalOf({ code: Number(error.code), errmsg: error.message });
  return isTransient ? new TransientError(answered, WHEN_HEALTHY) : undefined;
}

export interface WriteError {
  code: number;
  errmsg: string;
}

export class IndexRefused extends DocumentRefused {
  constructor(
    message: string,
    readonly index: string | undefined,
  ) {
    super(message, "duplicateKey");
  }
}

export function refusalOf({ code, errmsg }: WriteError): DocumentRefused {
  const message = `${withoutValues(errmsg)} (MongoDB error ${code})`;
  if (code !== DUPLICATE_KEY) return new DocumentRefused(message, "other");
  return new IndexRefused(message, / index: (.*?) (?:collation|dup key): /s.exec(errmsg)?.[1]);
}

/** Reasons are grouped, and shown in logs, so the values that the server quotes go. They come in braces. */
export function withoutValues(message: string): string {
  return message.replace(/^.*:: caused by :: /s, "").replace(/(?: collation:| dup key:|:)? \{.*/s, "");
}
