import type { WordWriter } from "../rows/word-writer.ts";
import { BACKSLASH } from "./characters.ts";
import { malformed, type Scanner } from "./scanner.ts";

const LETTER_U = 0x75;
const SIMPLE_ESCAPES = new Uint8Array(256);
for (const [letter, character] of Object.entries({
  '"': '"',
  "\\": "\\",
  "/": "/",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
})) {
  SIMPLE_ESCAPES[letter.charCodeAt(0)] = character.charCodeAt(0);
}

/** Appends what the text of a JSON string stands for. False if PostgreSQL's text cannot hold it: NUL, half a pair. */
export function writeUnescaped({ bytes }: Scanner, start: number, end: number, out: WordWriter): boolean {
  out.reserve(end - start);
  const target = out.bytes;
  let length = out.length;
  for (let at = start; at < end; ) {
    const byte = bytes[at++] as number;
    if (byte !== BACKSLASH) {
      target[length++] = byte;
      continue;
    }
    const letter = bytes[at++] as number;
    if (letter !== LETTER_U) {
      if (SIMPLE_ESCAPES[letter] === 0) throw malformed();
      target[length++] = SIMPLE_ESCAPES[letter] as number;
      continue;
    }
    const unit = codeUnitAt(bytes, at, end);
    at += 4;
    if (unit === 0) return false;
    if (unit < 0x80) {
      target[length++] = unit;
    } else if (unit < 0xd800 || unit > 0xdfff) {
      length += target.write(String.fromCharCode(unit), length);
    } else {
      const low = bytes[at] === BACKSLASH && bytes[at + 1] === LETTER_U ? codeUnitAt(bytes, at + 2, end) : 0;
      if (unit > 0xdbff || low < 0xdc00 || low > 0xdfff) return false;
      length += target.write(String.fromCharCode(unit, low), length);
      at += 6;
    }
  }
  out.length = length;
  return true;
}

function codeUnitAt(bytes: Buffer, start: number, end: number): number {
  if (start + 4 > end) throw malformed();
  let unit = 0;
  for (let at = start; at < start + 4; at++) {
    const digit = "0123456789abcdef".indexOf(String.fromCharCode(bytes[at] as number).toLowerCase());
    if (digit < 0) throw malformed();
    unit = unit * 16 + digit;
  }
  return unit;
}

/** Decodes a JSON string, quotes included. For the rare paths only. */
export function decodeString({ bytes }: Scanner, start: number, end: number): string {
  try {
    return JSON.parse(bytes.toString("utf8", start, end)) as string;
  } catch {
    throw malformed();
  }
}
