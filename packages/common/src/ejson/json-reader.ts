// Extended JSON bytes to BSON bytes in one pass. It is written by hand, since `JSON.parse` rounds numbers, reorders
// integer-like names and drops repeated ones, and a JavaScript value for each field would take most of a load's time.

import { BsonType, int32At, type RawValue } from "./bson.ts";
import type { ByteWriter } from "./byte-writer.ts";
import { putWhole } from "./digits.ts";
import { type Dialect, type JsonInput, malformed } from "./json-input.ts";
import { isWrapperName, unescapeName } from "./names.ts";
import { readNumber } from "./read-number.ts";
import { readBareName, readShellValue } from "./read-shell-value.ts";
import { readText } from "./read-text.ts";
import { readUsualWrapper } from "./read-usual-wrapper.ts";
import { unwrap } from "./unwrap.ts";

/** Only to keep the stack safe. Whoever has a lower limit looks at `deepest`. */
const MOST_LEVELS = 1000;
/** For a type, an array index, and any value of fixed size. */
const FIELD_ROOM = 64;

const TAB = 0x09;
const LINE_FEED = 0x0a;
const RETURN = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const DOLLAR = 0x24;
const APOSTROPHE = 0x27;
const STAR = 0x2a;
const COMMA = 0x2c;
const MINUS = 0x2d;
const SLASH = 0x2f;
const COLON = 0x3a;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;
/** As little-endian words. */
const TRUE = 0x65757274;
const FALS = 0x736c6166;
const NULL = 0x6c6c756e;

/** Reads the values in one buffer. Throws a SyntaxError rather than guess, with `at` near the fault. */
export class JsonReader implements JsonInput {
  keepsScale = false;
  at = 0;
  end: number;
  /** The line ends that were passed. */
  lines = 0;
  /** The most objects and arrays that were open at once. */
  deepest = 0;
  readonly view: DataView;

  constructor(
    readonly bytes: Buffer,
    readonly dialect: Dialect,
    readonly out: ByteWriter,
  ) {
    this.end = bytes.length;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Appends the next value to `out`, and returns its BSON type. */
  readValue(depth = 0): number {
    const { out } = this;
    out.reserve(FIELD_ROOM);
    const byte = this.peek();
    if (byte === QUOTE) return this.readString();
    if (byte === OPEN_OBJECT) return this.readObject(depth + 1);
    if (byte === OPEN_ARRAY) return this.readList(CLOSE_ARRAY, depth + 1);
    const number = (byte >= 0x30 && byte <= 0x39) || byte === MINUS ? readNumber(this) : undefined;
    if (number !== undefined) return number;
    const word = int32At(this.bytes, this.at);
    if (word === NULL || word === TRUE || (word === FALS && this.bytes[this.at + 4] === 0x65)) {
      this.at += word === FALS ? 5 : 4;
      if (word !== NULL) out.bytes[out.length++] = word === TRUE ? 1 : 0;
      return word === NULL ? BsonType.null : BsonType.bool;
    }
    if (this.dialect !== "export") return malformed("a value");
    if (byte === APOSTROPHE) return this.readString();
    return this.replaceFrom(out.length, readShellValue(this, depth));
  }

  peek(): number {
    const { bytes, end } = this;
    for (let at = this.at; at < end; at++) {
      const byte = bytes[at] as number;
      if (byte > SLASH || byte === QUOTE || byte === COMMA) {
        this.at = at;
        return byte;
      }
      if (byte === SPACE || byte === TAB) continue;
      if (byte === LINE_FEED) this.lines++;
      else if (byte === RETURN) this.lines += bytes[at + 1] === LINE_FEED ? 0 : 1;
      else if (byte === SLASH && this.dialect === "export" && (bytes[at + 1] === SLASH || bytes[at + 1] === STAR)) {
        at = this.endOfComment(at) - 1;
      } else {
        this.at = at;
        return byte;
      }
    }
    this.at = end;
    return -1;
  }

  take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  readList(closing: number, depth: number): number {
    const { out } = this;
    const start = this.open(depth);
    for (let index = 0, more = !this.take(closing); more; more = this.hasMore(closing)) {
      out.reserve(FIELD_ROOM);
      const typeAt = out.length;
      out.length = putWhole(out.view, typeAt + 1, index++);
      out.bytes[out.length++] = 0;
      const type = this.readValue(depth);
      out.bytes[typeAt] = type;
    }
    this.close(start);
    return BsonType.array;
  }

  private readObject(depth: number): number {
    const { out, bytes } = this;
    const start = this.open(depth);
    const { dialect } = this;
    if (this.peek() === QUOTE && bytes[this.at + 1] === DOLLAR && dialect !== "plain") {
      out.length = start;
      const type = readUsualWrapper(this);
      if (type !== undefined) return type;
      out.length = start + 4;
    }
    let hasWrapperName = false;
    for (let more = !this.take(CLOSE_OBJECT); more; more = this.hasMore(CLOSE_OBJECT)) {
      const typeAt = out.length++;
      this.readName();
      if (out.bytes[typeAt + 1] === DOLLAR && this.checkDollarName(typeAt + 1)) hasWrapperName = true;
      if (!this.take(COLON)) malformed('":"');
      const type = this.readValue(depth);
      out.bytes[typeAt] = type;
    }
    this.close(start);
    const value =
      hasWrapperName && dialect !== "plain" ? unwrap(out.bytes.subarray(start, out.length), dialect) : undefined;
    return value ? this.replaceFrom(start, value) : BsonType.object;
  }

  private readName(): void {
    const byte = this.peek();
    const isLenient = this.dialect === "export";
    if (byte === QUOTE || (byte === APOSTROPHE && isLenient)) {
      if (readText(this)) malformed("a name without NUL");
    } else this.out.writeText((isLenient && readBareName(this)) || malformed("a name"));
    this.out.writeByte(0);
  }

  /** Returns whether the name that was just written is a wrapper's. One that was escaped loses its first `$`. */
  private checkDollarName(start: number): boolean {
    const { out } = this;
    const name = out.bytes.toString("latin1", start, out.length - 1);
    if (this.dialect === "own" && unescapeName(name) !== name) out.bytes.copyWithin(start, start + 1, out.length--);
    return isWrapperName(name);
  }

  private readString(): number {
    const { out } = this;
    const start = out.length;
    out.length += 4;
    readText(this);
    out.bytes[out.length++] = 0;
    out.view.setInt32(start, out.length - start - 4, true);
    return BsonType.string;
  }

  private open(depth: number): number {
    if (depth > this.deepest) this.deepest = depth;
    if (depth > MOST_LEVELS) malformed(`no more than ${MOST_LEVELS} levels`);
    this.at++;
    this.out.length += 4;
    return this.out.length - 4;
  }

  private hasMore(closing: number): boolean {
    if (this.take(COMMA)) return this.dialect !== "export" || !this.take(closing);
    return this.take(closing) ? false : malformed(`"," or "${String.fromCharCode(closing)}"`);
  }

  private close(start: number): void {
    const { out } = this;
    out.writeByte(0);
    out.view.setInt32(start, out.length - start, true);
  }

  private replaceFrom(start: number, { type, bytes }: RawValue): number {
    // The value may be a view into what it replaces, which `copy` allows for.
    this.out.length = start;
    this.out.reserve(bytes.length);
    this.out.length += bytes.copy(this.out.bytes, start);
    return type;
  }

  private endOfComment(start: number): number {
    const { bytes, end } = this;
    const isBlock = bytes[start + 1] === STAR;
    for (let at = start + 2; at < end; at++) {
      const isLineEnd = bytes[at] === LINE_FEED || (bytes[at] === RETURN && bytes[at + 1] !== LINE_FEED);
      if (isBlock ? bytes[at] === STAR && bytes[at + 1] === SLASH : isLineEnd) return isBlock ? at + 2 : at;
      if (isLineEnd) this.lines++;
    }
    this.at = end;
    return isBlock ? malformed("the end of a comment") : end;
  }
}
