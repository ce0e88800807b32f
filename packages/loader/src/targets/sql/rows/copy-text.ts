import { type FramedRows, NULL_LENGTH } from "./framing.ts";
import type { WordWriter } from "./word-writer.ts";
import { controlsOrBackslashes, firstMarked } from "./words.ts";

const TAB = 0x09;
const NEWLINE = 0x0a;
const RETURN = 0x0d;
const BACKSLASH = 0x5c;
const NULL_MARK = 0x5c4e;

/** The letter that follows the backslash, for each byte that COPY's text format gives a meaning. */
const ESCAPES = new Uint8Array(256);
ESCAPES[TAB] = 0x74;
ESCAPES[NEWLINE] = 0x6e;
ESCAPES[RETURN] = 0x72;
ESCAPES[BACKSLASH] = BACKSLASH;

/** Rewrites rows in COPY's text format, into `out` from its start. */
export function toCopyText({ view, start, rows, prefixes }: FramedRows, out: WordWriter): Buffer {
  out.length = 0;
  let at = start;
  for (let row = 0; row < rows; row++) {
    at += 2;
    for (let column = prefixes.length; column > 0; column--) {
      const size = view.getInt32(at);
      at += 4;
      const target = out.room(2 * size + 8);
      let end = out.length;
      if (size === NULL_LENGTH) {
        target.setUint16(end, NULL_MARK);
        end += 2;
      } else {
        end = escapeCell(view, at, at + size, target, end);
        at += size;
      }
      target.setUint8(end, column === 1 ? NEWLINE : TAB);
      out.length = end + 1;
    }
  }
  return out.bytes.subarray(0, out.length);
}

/** Reads and writes whole words, so up to three bytes past either end; the caller overwrites those. */
function escapeCell(from: DataView, start: number, end: number, to: DataView, target: number): number {
  let at = start;
  let out = target;
  while (at < end) {
    const word = from.getInt32(at, true);
    to.setInt32(out, word, true);
    const marked = controlsOrBackslashes(word);
    const plain = marked === 0 ? 4 : firstMarked(marked);
    at += plain;
    out += plain;
    if (marked === 0 || at >= end) continue;
    const letter = ESCAPES[from.getUint8(at++)] as number;
    if (letter !== 0) to.setUint16(out++, (BACKSLASH << 8) | letter);
    out++;
  }
  return out - (at - end);
}
