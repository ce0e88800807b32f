import { escapeName } from "@mongo2yb/common/ejson";
import { firstMarked, quotesOrBackslashes, viewOf } from "../rows/words.ts";
import {
  BACKSLASH,
  CLOSE_ARRAY,
  CLOSE_OBJECT,
  COLON,
  COMMA,
  DOLLAR,
  isDigit,
  Literal,
  MINUS,
  OPEN_ARRAY,
  OPEN_OBJECT,
  PLUS,
  POINT,
  QUOTE,
} from "./characters.ts";
import { Unmappable } from "./contract.ts";

export enum Kind {
  missing,
  null,
  boolean,
  integer,
  double,
  string,
  /** A string with at least one backslash. */
  escapedString,
  objectId,
  isoDate,
  millisecondDate,
  long,
  /** NaN, an infinity or negative zero. */
  wrappedDouble,
  decimal,
  binary,
  /** A sub-document, or a BSON type that no column but JSON holds. */
  object,
  array,
}

/** Where a value lies in the input. Its text is the part that says something: no quotes, no wrapper. */
export class Value {
  kind: Kind = Kind.missing;
  start = 0;
  end = 0;
  textStart = 0;
  textEnd = 0;
}

interface Wrapper {
  kind: Kind;
  opening: Literal;
  /** How many bytes follow the text: its quote, and one brace or two. */
  closing: number;
  /** Of the text, where it is fixed. */
  length: number;
}

function wrapper(kind: Kind, opening: string, closing: string, length = 0): Wrapper {
  return { kind, opening: new Literal(opening), closing: closing.length, length };
}

const WRAPPERS: Wrapper[] = [
  wrapper(Kind.objectId, '{"$oid":"', '"}', 24),
  wrapper(Kind.isoDate, '{"$date":"', '"}', 24),
  wrapper(Kind.long, '{"$numberLong":"', '"}'),
  wrapper(Kind.decimal, '{"$numberDecimal":"', '"}'),
  wrapper(Kind.wrappedDouble, '{"$numberDouble":"', '"}'),
  wrapper(Kind.millisecondDate, '{"$date":{"$numberLong":"', '"}}'),
];
const BINARY = new Literal('{"$binary":{"base64":"');
const NULL = new Literal("null");
const TRUE = new Literal("true");
const FALSE = new Literal("false");
/** MongoDB nests 200 levels at most; the bound keeps other input off the end of the stack. */
const MAX_DEPTH = 1000;

export function malformed(): Unmappable {
  return new Unmappable("The record is not a document in compact Extended JSON.");
}

/** Finds the values in compact Extended JSON without decoding them. It never reads past `end`. */
export class Scanner {
  bytes: Buffer = Buffer.alloc(0);
  view: DataView = viewOf(this.bytes);
  end = 0;
  /** The string that was skipped last has a backslash. */
  private escaped = false;
  private readonly skipped = new Value();

  open(bytes: Buffer, end: number): void {
    if (bytes !== this.bytes) {
      this.bytes = bytes;
      this.view = viewOf(bytes);
    }
    this.end = end;
  }

  /** -1 past the end. */
  byteAt(at: number): number {
    return at < this.end ? (this.bytes[at] as number) : -1;
  }

  /** For values that are ASCII if they are valid. */
  asciiOf(value: Value): string {
    return this.bytes.toString("latin1", value.textStart, value.textEnd);
  }

  /** Describes the value at `at` and returns its end. */
  read(at: number, value: Value, depth = 0): number {
    const first = this.byteAt(at);
    if (first === QUOTE) {
      const end = this.skipString(at);
      return found(value, this.escaped ? Kind.escapedString : Kind.string, at, end, 1, 1);
    }
    if (first === OPEN_OBJECT) {
      if (this.byteAt(at + 2) === DOLLAR && this.readWrapper(at, value)) return value.end;
      const kind = BINARY.isAt(this.view, at, this.end) ? Kind.binary : Kind.object;
      return found(value, kind, at, this.skipMembers(at, CLOSE_OBJECT, depth), 0, 0);
    }
    if (first === OPEN_ARRAY) return found(value, Kind.array, at, this.skipMembers(at, CLOSE_ARRAY, depth), 0, 0);
    if (first === MINUS || isDigit(first)) return this.readNumber(at, value);
    if (NULL.isAt(this.view, at, this.end)) return found(value, Kind.null, at, at + 4, 0, 0);
    if (TRUE.isAt(this.view, at, this.end)) return found(value, Kind.boolean, at, at + 4, 0, 0);
    if (FALSE.isAt(this.view, at, this.end)) return found(value, Kind.boolean, at, at + 5, 0, 0);
    throw malformed();
  }

  /** Reads one of the wrappers that hold a single piece of text, if one starts at `at`. */
  readWrapper(at: number, value: Value): boolean {
    const { view, end } = this;
    for (let index = 0; index < WRAPPERS.length; index++) {
      const { kind, opening, closing, length } = WRAPPERS[index] as Wrapper;
      if (!opening.isAt(view, at, end)) continue;
      const textStart = at + opening.length;
      const textEnd = this.skipString(textStart - 1) - 1;
      if (this.escaped || (length !== 0 && textEnd - textStart !== length)) return false;
      if (this.byteAt(textEnd + 1) !== CLOSE_OBJECT || this.byteAt(textEnd + closing - 1) !== CLOSE_OBJECT) {
        return false;
      }
      found(value, kind, at, textEnd + closing, opening.length, closing);
      return true;
    }
    return false;
  }

  /** An object starts at `at` that is no type wrapper. */
  isSubDocument(at: number): boolean {
    if (this.byteAt(at) !== OPEN_OBJECT) return false;
    if (this.byteAt(at + 2) !== DOLLAR || this.byteAt(at + 1) !== QUOTE) return true;
    const name = this.bytes.toString("latin1", at + 2, this.skipString(at + 1) - 1);
    return name.startsWith("$$") || escapeName(name) === name;
  }

  /** From an opening quote to just past the closing one. */
  skipString(start: number): number {
    const { bytes, view, end } = this;
    let at = start + 1;
    this.escaped = false;
    while (at < end) {
      if (at + 4 <= end) {
        const word = view.getInt32(at, true);
        const marked = quotesOrBackslashes(word);
        if (marked === 0) {
          at += 4;
          continue;
        }
        at += firstMarked(marked);
      }
      const byte = bytes[at++];
      if (byte === QUOTE) return at;
      if (byte === BACKSLASH) {
        this.escaped = true;
        at++;
      }
    }
    throw malformed();
  }

  /** From the start of a member to the start of its value. */
  skipName(at: number): number {
    if (this.byteAt(at) !== QUOTE) throw malformed();
    const colon = this.skipString(at);
    if (this.byteAt(colon) !== COLON) throw malformed();
    return colon + 1;
  }

  /** After a member or an element: true at a comma, false at `closing`. */
  continues(at: number, closing: number): boolean {
    const byte = this.byteAt(at);
    if (byte !== COMMA && byte !== closing) throw malformed();
    return byte === COMMA;
  }

  private skipMembers(start: number, closing: number, depth: number): number {
    if (depth > MAX_DEPTH) throw new Unmappable(`The document is nested more than ${MAX_DEPTH} levels deep.`);
    if (this.byteAt(start + 1) === closing) return start + 2;
    let at = start;
    do {
      at = this.read(closing === CLOSE_OBJECT ? this.skipName(at + 1) : at + 1, this.skipped, depth + 1);
    } while (this.continues(at, closing));
    return at + 1;
  }

  private readNumber(start: number, value: Value): number {
    const wholeEnd = this.skipDigits(this.byteAt(start) === MINUS ? start + 1 : start);
    let at = wholeEnd;
    if (this.byteAt(at) === POINT) at = this.skipDigits(at + 1);
    if ((this.byteAt(at) | 0x20) === 0x65) {
      const sign = this.byteAt(at + 1);
      at = this.skipDigits(sign === PLUS || sign === MINUS ? at + 2 : at + 1);
    }
    return found(value, at === wholeEnd ? Kind.integer : Kind.double, start, at, 0, 0);
  }

  private skipDigits(start: number): number {
    const { bytes, end } = this;
    let at = start;
    while (at < end && isDigit(bytes[at] as number)) at++;
    if (at === start) throw malformed();
    return at;
  }
}

function found(value: Value, kind: Kind, start: number, end: number, opening: number, closing: number): number {
  value.kind = kind;
  value.start = start;
  value.end = end;
  value.textStart = start + opening;
  value.textEnd = end - closing;
  return end;
}
