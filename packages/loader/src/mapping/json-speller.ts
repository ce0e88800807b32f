import type { WordWriter } from "../rows/word-writer.ts";
import { bytesEqual, firstMarked } from "../rows/words.ts";
import { BACKSLASH, COLON, DOLLAR, isDigit, Literal, MINUS, OPEN_OBJECT, QUOTE } from "./characters.ts";
import type { Spelling } from "./contract.ts";
import { Kind, malformed, type Scanner, Value } from "./scanner.ts";
import { decodeString } from "./strings.ts";
import { isWholeNumber } from "./values/decimal.ts";

const NUL = new Literal("\\u0000");
const LONG = new Literal('{"$numberLong":"');
const DATE_NAME = new Literal('{"$date":');
const RAW_STRING = new Literal('{"$rawString":');
/** Wrappers that hold bare numbers in the canonical spelling too. */
const BARE_INSIDE = ['{"$timestamp":', '{"$minKey":', '{"$maxKey":'].map((text) => new Literal(text));
const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:E[+-]?\d{1,4})?$/;
const NEGATIVE_ZERO = /^-[0.]+(?:E|$)/;
const FIRST_PLAIN_DATE = Date.parse("0001-01-01T00:00:00.000Z");
const LAST_PLAIN_DATE = Date.parse("9999-12-31T23:59:59.999Z");

/** Copies Extended JSON, changing only what the target's spelling writes otherwise. The database checks the syntax. */
export class JsonSpeller {
  /** Set when a `$rawString` is written; the caller resets it. */
  wroteRawString = false;
  private readonly value = new Value();

  constructor(
    private readonly input: Scanner,
    private readonly spelling: Spelling,
  ) {}

  write(start: number, end: number, out: WordWriter): void {
    if (this.spelling === "canonical") this.writeCanonical(start, end, out);
    else this.writeUnwrapped(start, end, out);
  }

  /** Only a `$` or a backslash can start something to rewrite, so the rest is copied with no parsing at all. */
  private writeUnwrapped(start: number, end: number, out: WordWriter): void {
    const { bytes, view } = this.input;
    let at = start;
    let verbatim = start;
    while (at < end) {
      const target = out.room(end - at);
      let length = out.length;
      for (; at + 4 <= end; at += 4, length += 4) {
        const word = view.getInt32(at, true);
        target.setInt32(length, word, true);
        const marked = bytesEqual(word, DOLLAR) | bytesEqual(word, BACKSLASH);
        if (marked !== 0) {
          const plain = firstMarked(marked);
          at += plain;
          length += plain;
          break;
        }
      }
      out.length = length;
      if (at === end) return;
      const byte = bytes[at] as number;
      if (byte === BACKSLASH && NUL.isAt(view, at, end)) {
        verbatim = at = this.replaceString(verbatim, at, out);
      } else if (byte === BACKSLASH && at + 2 <= end) {
        target.setUint16(length, view.getUint16(at));
        out.length += 2;
        at += 2;
      } else if (byte === DOLLAR && at - 2 >= verbatim && this.unwrap(start, at - 2, end, out)) {
        verbatim = at = this.value.end;
      } else {
        target.setUint8(out.length++, byte);
        at++;
      }
    }
  }

  /** Rewrites the wrapper at `at`, whose first two bytes have been copied already, if the spelling drops it. */
  private unwrap(start: number, at: number, end: number, out: WordWriter): boolean {
    const { input, value } = this;
    const { bytes, view } = input;
    // Inside a string the quote would be escaped, so these two bytes prove that an object starts here.
    if (bytes[at] !== OPEN_OBJECT || bytes[at + 1] !== QUOTE) return false;
    if (RAW_STRING.isAt(view, at, end)) this.wroteRawString = true;
    if (this.spelling === "relaxed" && !LONG.isAt(view, at, end)) return false;
    if (!input.readWrapper(at, value) || value.end > end) return false;
    switch (value.kind) {
      case Kind.long: {
        const inDate = at - DATE_NAME.length >= start && DATE_NAME.isAt(view, at - DATE_NAME.length, end);
        return !inDate && isWholeNumber(bytes, value.textStart, value.textEnd) && this.keep(0, out);
      }
      case Kind.objectId:
      case Kind.isoDate:
        return this.keep(1, out);
      case Kind.decimal: {
        const text = input.asciiOf(value);
        return JSON_NUMBER.test(text) && !NEGATIVE_ZERO.test(text) && this.keep(0, out);
      }
      case Kind.millisecondDate: {
        const time = isWholeNumber(bytes, value.textStart, value.textEnd) ? Number(input.asciiOf(value)) : Number.NaN;
        if (!(time >= FIRST_PLAIN_DATE && time <= LAST_PLAIN_DATE)) return false;
        out.length -= 2;
        out.writeAscii(`"${new Date(time).toISOString()}"`);
        return true;
      }
      default:
        return false;
    }
  }

  /** Puts the wrapper's text in its place, with its quotes or without. */
  private keep(quotes: 0 | 1, out: WordWriter): true {
    out.length -= 2;
    out.writeRange(this.input.view, this.value.textStart - quotes, this.value.textEnd + quotes);
    return true;
  }

  /** Replaces the string that has a NUL at `nul`. Since `verbatim`, the input has been copied unchanged. */
  private replaceString(verbatim: number, nul: number, out: WordWriter): number {
    const { bytes } = this.input;
    // Every quote inside a string follows a backslash, and an opening quote never does.
    let opening = nul;
    while (opening >= verbatim && (bytes[opening] !== QUOTE || bytes[opening - 1] === BACKSLASH)) opening--;
    if (opening < verbatim) throw malformed();
    out.length -= nul - opening;
    return this.writeRawString(opening, out);
  }

  private writeRawString(opening: number, out: WordWriter): number {
    const end = this.input.skipString(opening);
    // No BSON name has a NUL.
    if (this.input.byteAt(end) === COLON) throw malformed();
    out.writeAscii('{"$rawString":"');
    out.writeText(Buffer.from(decodeString(this.input, opening, end)).toString("base64"));
    out.writeAscii('"}');
    this.wroteRawString = true;
    return end;
  }

  private writeCanonical(start: number, end: number, out: WordWriter): void {
    const { input, value } = this;
    const { bytes, view } = input;
    let copied = start;
    for (let at = start; at < end; ) {
      const byte = bytes[at] as number;
      if (byte === QUOTE) {
        input.read(at, value);
        if (value.kind === Kind.escapedString && this.hasNul(value)) {
          out.writeRange(view, copied, at);
          copied = this.writeRawString(at, out);
        }
        at = value.end;
      } else if (byte === MINUS || isDigit(byte)) {
        out.writeRange(view, copied, at);
        copied = at = input.read(at, value);
        out.writeAscii(this.numberOpening(value));
        out.writeRange(view, value.start, value.end);
        out.writeAscii('"}');
      } else if (byte !== OPEN_OBJECT || bytes[at + 2] !== DOLLAR) {
        at++;
      } else if (input.readWrapper(at, value)) {
        if (value.kind === Kind.isoDate) {
          const time = Date.parse(input.asciiOf(value));
          if (Number.isNaN(time)) throw malformed();
          out.writeRange(view, copied, at);
          out.writeAscii(`{"$date":{"$numberLong":"${time}"}}`);
          copied = value.end;
        }
        at = value.end;
      } else {
        if (RAW_STRING.isAt(view, at, end)) this.wroteRawString = true;
        at = BARE_INSIDE.some((opening) => opening.isAt(view, at, end)) ? input.read(at, value) : at + 1;
      }
    }
    if (copied < end) out.writeRange(view, copied, end);
  }

  private numberOpening(value: Value): string {
    if (value.kind === Kind.double) return '{"$numberDouble":"';
    if (value.end - value.start < 10) return '{"$numberInt":"';
    const number = Number(this.input.asciiOf(value));
    return number === (number | 0) ? '{"$numberInt":"' : '{"$numberLong":"';
  }

  private hasNul({ textStart, textEnd }: Value): boolean {
    const { bytes, view } = this.input;
    for (let at = textStart; at < textEnd; at++) {
      if (bytes[at] === BACKSLASH && NUL.isAt(view, at++, textEnd)) return true;
    }
    return false;
  }
}
