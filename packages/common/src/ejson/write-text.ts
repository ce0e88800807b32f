// Strings and names, four bytes at a time. BSON ends both with a NUL, which is one of the bytes that JSON escapes, so
// one test per word finds the end as well as the escapes.
import { int32At, nameEnd } from "./bson.ts";
import type { ByteWriter } from "./byte-writer.ts";
import { byteCount, bytesBefore, escapeFlags } from "./escape-flags.ts";
import { escapeName } from "./names.ts";
import type { RepeatedNames } from "./repeated-names.ts";
import { isValidUtf8, NATIVE_CHECK_BYTES } from "./utf8.ts";

const QUOTE = 0x22;
const DOLLAR = 0x24;
/** Quotes, one escape, and the overshoot of a word. */
const TEXT_ROOM = 16;
/** The longest name that is written without reserving for it. */
export const SHORT_NAME_BYTES = 64;

/** What `JSON.stringify` makes of each byte up to the backslash, in slots of eight: the length, then the text. */
const ESCAPES = Buffer.alloc(8 * 0x5d);
for (let byte = 0; byte <= 0x5c; byte++) {
  ESCAPES[8 * byte] = ESCAPES.write(JSON.stringify(String.fromCharCode(byte)).slice(1, -1), 8 * byte + 1);
}

/** Thrown for text that is not UTF-8 where Extended JSON has no way to say so. */
export class NoJsonEncoding extends Error {}

/** A DataView throws past its end, where a Buffer reads as zero. */
function wordAt(bson: Buffer, source: DataView, at: number): number {
  return at + 4 <= bson.length ? source.getInt32(at, true) : int32At(bson, at);
}

/** Appends the text that ends with the NUL at `end`, quoted. If it is not UTF-8, appends nothing and returns false. */
function tryQuoted(bson: Buffer, source: DataView, start: number, end: number, out: ByteWriter): boolean {
  const origin = out.length;
  out.reserve(end - start + TEXT_ROOM);
  let view = out.view;
  view.setUint8(origin, QUOTE);
  let shift = origin + 1 - start;
  // A long string is validated natively in any case, which frees its inner loop from looking for non-ASCII.
  const isLong = end - start >= NATIVE_CHECK_BYTES;
  let seen = isLong ? 0x80 : 0;
  let at = isLong ? copyPlainRun(source, start, end, view, shift) : start;
  for (;;) {
    const word = wordAt(bson, source, at);
    view.setInt32(at + shift, word, true);
    const flags = escapeFlags(word);
    if (flags === 0) {
      seen |= word;
      at += 4;
      continue;
    }
    const plain = bytesBefore(flags);
    seen |= word & plain;
    at += byteCount(plain);
    if (at >= end) break;
    out.length = at + shift;
    out.reserve(end - at + TEXT_ROOM);
    view = out.view;
    shift += putEscape(view, at + shift, bson[at] as number) - 1;
    at = isLong ? copyPlainRun(source, at + 1, end, view, shift) : at + 1;
  }
  view.setUint8(end + shift, QUOTE);
  const isValid = (seen & 0x80808080) === 0 || isValidUtf8(bson, start, end);
  out.length = isValid ? end + shift + 1 : origin;
  return isValid;
}

/**
 * Copies eight bytes at a time until an escape or the end is near, and returns how far it came. Text must be scanned for
 * escapes anyway, and a native copy of each run gains nothing over this. A double keeps its bits unless it is a NaN,
 * whose top bytes never occur in valid UTF-8.
 */
function copyPlainRun(source: DataView, start: number, end: number, view: DataView, shift: number): number {
  let at = start;
  for (; at + 8 <= end; at += 8) {
    if ((escapeFlags(source.getInt32(at, true)) | escapeFlags(source.getInt32(at + 4, true))) !== 0) break;
    view.setFloat64(at + shift, source.getFloat64(at, true), true);
  }
  return at;
}

/** Returns the length of the escape. */
function putEscape(view: DataView, to: number, byte: number): number {
  const length = ESCAPES[8 * byte] as number;
  for (let index = 0; index < length; index++) view.setUint8(to + index, ESCAPES[8 * byte + 1 + index] as number);
  return length;
}

/** Appends the string value at `at`, and returns the position after it. */
export function writeString(bson: Buffer, source: DataView, at: number, out: ByteWriter): number {
  const end = at + 3 + source.getInt32(at, true);
  if (!tryQuoted(bson, source, at + 4, end, out)) writeRawString(bson, at + 4, end, out);
  return end + 1;
}

function writeRawString(bson: Buffer, start: number, end: number, out: ByteWriter): void {
  out.writeText(`{"$rawString":"${bson.toString("base64", start, end)}"}`);
}

/** Appends text that ends with the NUL at `end` and has no `$rawString` to fall back on. */
export function writeQuoted(bson: Buffer, source: DataView, start: number, end: number, out: ByteWriter): void {
  if (!tryQuoted(bson, source, start, end, out)) throw new NoJsonEncoding();
}

/**
 * Appends `"name":`, notes the name's hash, and returns the position after its NUL.
 * A short name of plain ASCII goes into room that the caller has reserved; any other leaves `room` bytes after it.
 */
export function writeName(
  bson: Buffer,
  source: DataView,
  start: number,
  out: ByteWriter,
  names: RepeatedNames,
  room: number,
): number {
  const view = out.view;
  const shift = out.length + 1 - start;
  view.setUint8(out.length, QUOTE);
  let hash = 0;
  for (let at = start; at < start + SHORT_NAME_BYTES; at += 4) {
    const word = wordAt(bson, source, at);
    view.setInt32(at + shift, word, true);
    const flags = escapeFlags(word) | (word & 0x80808080);
    if (flags === 0) {
      hash = mix(hash, word);
      continue;
    }
    const plain = bytesBefore(flags);
    const end = at + byteCount(plain);
    if (bson[end] !== 0 || bson[start] === DOLLAR) break;
    names.add(mix(hash, word & plain));
    view.setUint16(end + shift, 0x3a22, true); // ":
    out.length = end + shift + 2;
    return end + 1;
  }
  const end = writeUnusualName(bson, source, start, out, names);
  out.reserve(room);
  return end;
}

function writeUnusualName(
  bson: Buffer,
  source: DataView,
  start: number,
  out: ByteWriter,
  names: RepeatedNames,
): number {
  const end = nameEnd(bson, start);
  const name = bson[start] === DOLLAR ? bson.toString("latin1", start, end) : "";
  if (escapeName(name) === name) writeQuoted(bson, source, start, end, out);
  else out.writeText(`"${escapeName(name)}"`);
  out.writeByte(0x3a);
  let hash = 0;
  for (let at = start; at < end; at++) hash = mix(hash, bson[at] as number);
  names.add(hash);
  return end + 1;
}

function mix(hash: number, word: number): number {
  return Math.imul(hash ^ (hash >>> 15) ^ word, 0x2c1b3c6d);
}
