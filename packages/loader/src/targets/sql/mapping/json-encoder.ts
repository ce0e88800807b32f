import type { WordWriter } from "../rows/word-writer.ts";
import { dollarsOrBackslashes, firstMarked } from "../rows/words.ts";
import { BACKSLASH, COLON, DOLLAR, isDigit, Literal, MINUS, OPEN_OBJECT, QUOTE } from "./characters.ts";
import type { JsonEncoding } from "./contract.ts";
import { Kind, malformed, type Scanner, Value } from "./scanner.ts";
import { decodeString } from "./strings.ts";
import { isWholeNumber } from "./values/decimal.ts";

const NUL = new Literal("\\u0000");
const LONG = new Literal('{"$numberLong":"');
const DATE_NAME = new Literal('{"$date":');
const RAW_STRING = new Literal('{"$rawString":');
/** Wrappers that hold bare numbers in the canonical encoding too. */
const BARE_INSIDE = ['{"$timestamp":', '{"$minKey":', '{"$maxKey":'].map((text) => new Literal(text));
const LONG_DOCUMENT_BYTES = 4096;
/** How whatever the relaxed encoding rewrites or counts begins. */
const REWRITTEN = ["$numberL", "$rawS", "\\u0000"].map((text) => Buffer.from(text));
const JSON_NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:E[+-]?\d{1,4})?$/;
const NEGATIVE_ZERO = /^-[0.]+(?:E|$)/;
const FIRST_PLAIN_DATE = Date.parse("0001-01-01T00:00:00.000Z");
const LAST_PLAIN_DATE = Date.parse("9999-12-31T23:59:59.999Z");

/** Copies Extended JSON, changing only what the target's encoding writes otherwise. The database checks the syntax. */
export class JsonEncoder {
  /** Set when a `$rawString` is written; the caller resets it. */
  wroteRawString = false;
  private readonly value = new Value();

  constructor(
    private readonly input: Scanner,
    private readonly jsonEncoding: JsonEncoding,
  ) {}

  write(start: number, end: number, out: WordWriter): void {
    if (this.jsonEncoding === "canonical") this.writeCanonical(start, end, out);
    else if (this.isLongAndPlain(start, end)) out.writeRange(this.input, start, end);
    else this.writeUnwrapped(start, end, out);
  }

  /** Past a few kilobytes, native searches and a native copy beat the loop below. */
  private isLongAndPlain(start: number, end: number): boolean {
    if (end - start < LONG_DOCUMENT_BYTES || this.jsonEncoding !== "relaxed") return false;
    const json = this.input.bytes.subarray(start, end);
    return !REWRITTEN.some((text) => json.includes(text));
  }

  /** Only a `$` or a backslash can start something to rewrite, so all else is copied without being parsed. */
  private writeUnwrapped(start: number, end: number, out: WordWriter): void {
    const { bytes, view } = this.input;
    /** From here on the input has been copied unchanged, so some of it can be taken back. */
    let verbatim = start;
    for (let at = start; at < end; ) {
      const copied = copyUnmarked(view, at, end, out.room(end - at), out.length);
      at += copied;
      out.length += copied;
      if (at === end) return;
      const byte = bytes[at] as number;
      if (byte === DOLLAR && at - 2 >= verbatim && this.dropsWrapper(start, at - 2, end)) {
        out.length -= 2;
        this.writeBare(this.value, out);
        verbatim = at = this.value.end;
      } else if (byte === BACKSLASH && NUL.isAt(view, at, end)) {
        const opening = this.openingQuote(verbatim, at);
        out.length -= at - opening;
        verbatim = at = this.writeRawString(opening, out);
      } else {
        out.bytes[out.length++] = bytes[at++] as number;
        if (byte === BACKSLASH && at < end) out.bytes[out.length++] = bytes[at++] as number;
      }
    }
  }

  /** True if a wrapper starts at `at` that the encoding drops; `value` then describes it. */
  private dropsWrapper(start: number, at: number, end: number): boolean {
    const { input, value } = this;
    const { bytes, view } = input;
    // Inside a string the quote would be escaped, so these two bytes prove that an object starts here.
    if (bytes[at] !== OPEN_OBJECT || bytes[at + 1] !== QUOTE) return false;
    if (RAW_STRING.isAt(view, at, end)) this.wroteRawString = true;
    if (this.jsonEncoding === "relaxed" && !LONG.isAt(view, at, end)) return false;
    if (!input.readWrapper(at, value) || value.end > end) return false;
    switch (value.kind) {
      case Kind.long: {
        const inDate = at - DATE_NAME.length >= start && DATE_NAME.isAt(view, at - DATE_NAME.length, end);
        return !inDate && isWholeNumber(bytes, value.textStart, value.textEnd);
      }
      case Kind.decimal: {
        const text = input.asciiOf(value);
        return JSON_NUMBER.test(text) && !NEGATIVE_ZERO.test(text);
      }
      case Kind.millisecondDate: {
        const time = isWholeNumber(bytes, value.textStart, value.textEnd) ? Number(input.asciiOf(value)) : Number.NaN;
        return time >= FIRST_PLAIN_DATE && time <= LAST_PLAIN_DATE;
      }
      default:
        return value.kind === Kind.objectId || value.kind === Kind.isoDate;
    }
  }

  private writeBare(value: Value, out: WordWriter): void {
    if (value.kind === Kind.millisecondDate) {
      out.writeAscii(`"${new Date(Number(this.input.asciiOf(value))).toISOString()}"`);
      return;
    }
    const quotes = value.kind === Kind.long || value.kind === Kind.decimal ? 0 : 1;
    out.writeRange(this.input, value.textStart - quotes, value.textEnd + quotes);
  }

  /** Every quote inside a string follows a backslash, and an opening quote never does. */
  private openingQuote(earliest: number, inside: number): number {
    const { bytes } = this.input;
    for (let at = inside; at >= earliest; at--) if (bytes[at] === QUOTE && bytes[at - 1] !== BACKSLASH) return at;
    throw malformed();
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
          out.writeRange(input, copied, at);
          copied = this.writeRawString(at, out);
        }
        at = value.end;
      } else if (byte === MINUS || isDigit(byte)) {
        out.writeRange(input, copied, at);
        copied = at = input.read(at, value);
        out.writeAscii(this.numberOpening(value));
        out.writeRange(input, value.start, value.end);
        out.writeAscii('"}');
      } else if (byte !== OPEN_OBJECT || bytes[at + 2] !== DOLLAR) {
        at++;
      } else if (input.readWrapper(at, value)) {
        if (value.kind === Kind.isoDate) {
          const time = Date.parse(input.asciiOf(value));
          if (Number.isNaN(time)) throw malformed();
          out.writeRange(input, copied, at);
          out.writeAscii(`{"$date":{"$numberLong":"${time}"}}`);
          copied = value.end;
        }
        at = value.end;
      } else {
        if (RAW_STRING.isAt(view, at, end)) this.wroteRawString = true;
        at = BARE_INSIDE.some((opening) => opening.isAt(view, at, end)) ? input.read(at, value) : at + 1;
      }
    }
    if (copied < end) out.writeRange(input, copied, end);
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

/** Copies up to the first `$` or backslash, or to the end. Returns how many bytes it copied. */
function copyUnmarked(from: DataView, start: number, end: number, to: DataView, target: number): number {
  let at = start | 0;
  let out = target | 0;
  // `| 0` spares the overflow checks, which would otherwise cost as much as the copying.
  for (const last = (end - 8) | 0; at <= last; at = (at + 8) | 0, out = (out + 8) | 0) {
    const first = from.getInt32(at, true);
    const second = from.getInt32((at + 4) | 0, true);
    to.setInt32(out, first, true);
    to.setInt32((out + 4) | 0, second, true);
    if ((dollarsOrBackslashes(first) | dollarsOrBackslashes(second)) === 0) continue;
    const marked = dollarsOrBackslashes(first);
    return at - start + (marked !== 0 ? firstMarked(marked) : 4 + firstMarked(dollarsOrBackslashes(second)));
  }
  for (; at < end; at++, out++) {
    const byte = from.getUint8(at);
    if (byte === DOLLAR || byte === BACKSLASH) break;
    to.setUint8(out, byte);
  }
  return at - start;
}
