import { Refusal } from "../runtime/errors.ts";

/** A value that cannot be read. Whoever knows its key and where it was written words the final refusal. */
export class BadValue extends Refusal {
  constructor(
    readonly problem: string,
    readonly fix: string,
    /** How many lines below the start of the value the fault lies. */
    readonly linesBelow: number = 0,
  ) {
    super(`The value is not valid: ${problem}.`, fix);
  }
}

/** Quotes a user's text for a message, short and with control characters made visible. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 77)}...` : text);
}
