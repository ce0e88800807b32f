/** An error written for the user: its message names the cause and the fix. */
export class Mongo2ybError extends Error {
  override readonly name: string = "Mongo2ybError";

  constructor(
    readonly code: "refused" | "failed" | "interrupted",
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Wrong usage or settings, or a request that we decline. Nothing was changed. */
export class Refusal extends Mongo2ybError {
  constructor(cause: string, fix: string, options?: ErrorOptions) {
    super("refused", `${cause}\n${fix}`, options);
  }
}

/** The work could not go on. What was done so far is kept. */
export class Failure extends Mongo2ybError {
  constructor(cause: string, fix: string, options?: ErrorOptions) {
    super("failed", `${cause}\n${fix}`, options);
  }
}

export function messageOf(error: unknown): string {
  // Node reports a refused connection to a name with several addresses as an AggregateError with no message.
  if (error instanceof AggregateError && error.errors.length > 0) return messageOf(error.errors[0]);
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): unknown {
  return typeof error === "object" && error !== null && "code" in error ? error.code : undefined;
}

/** A server understood a request and will not do it. */
export class RejectedQuery extends Failure {
  constructor(
    readonly reason: string,
    readonly fix: string,
  ) {
    super(reason, fix);
  }
}
