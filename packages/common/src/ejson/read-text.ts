import { byteCount, bytesBefore, escapeFlags } from "./escape-flags.ts";
import { type JsonInput, malformed } from "./json-input.ts";
import { isValidUtf8 } from "./utf8.ts";

const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const TAB = 0x09;
const UNESCAPED: Record<string, string> = {
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  "/": "/",
  "\\": "\\",
  '"': '"',
  "'": "'",
};
const UNICODE_ESCAPE = /^\\u(?:[dD][89abAB][\da-fA-F]{2}\\u[dD][c-fC-F][\da-fA-F]{2}|(?![dD][89a-fA-F])[\da-fA-F]{4})/;

/** Appends the text between the quotes at `at`, leaving room for a few bytes more. Returns whether it has a NUL. */
export function readText(input: JsonInput): boolean {
  const { bytes, view, end, out } = input;
  const quote = bytes[input.at] as number;
  const start = input.at + 1;
  // No escape is shorter than what it stands for.
  out.reserve(end - start + 8);
  const target = out.view;
  let at = start;
  let to = out.length;
  let seen = 0;
  let hasNul = false;
  for (;;) {
    for (; quote === QUOTE && at + 4 <= end; at += 4, to += 4) {
      const word = view.getInt32(at, true);
      target.setInt32(to, word, true);
      const flags = escapeFlags(word);
      if (flags !== 0) {
        const plain = bytesBefore(flags);
        seen |= word & plain;
        at += byteCount(plain);
        to += byteCount(plain);
        break;
      }
      seen |= word;
    }
    const byte = at < end ? (bytes[at] as number) : -1;
    if (byte === quote) break;
    input.at = at;
    if (byte === BACKSLASH) {
      const text = readEscape(input);
      hasNul ||= text === "\0";
      if (text.charCodeAt(0) < 0x80) target.setUint8(to++, text.charCodeAt(0));
      else to += out.bytes.write(text, to);
      at = input.at;
    } else if (byte >= 0x20 || byte === TAB) {
      seen |= byte;
      target.setUint8(to++, byte);
      at++;
    } else malformed("a closing quote");
  }
  input.at = at + 1;
  if ((seen & 0x80808080) !== 0 && !isValidUtf8(bytes, start, at)) malformed("text in UTF-8");
  out.length = to;
  return hasNul;
}

function readEscape(input: JsonInput): string {
  const { bytes, at, end } = input;
  const simple = UNESCAPED[String.fromCharCode(bytes[at + 1] ?? 0)];
  if (simple !== undefined) {
    input.at += 2;
    return simple;
  }
  const spelled = UNICODE_ESCAPE.exec(bytes.toString("latin1", at, Math.min(end, at + 12)))?.[0];
  if (spelled === undefined) return malformed("an escape that stands for a whole character");
  input.at += spelled.length;
  return String.fromCharCode(
    ...spelled
      .split(/\\u/)
      .slice(1)
      .map((hex) => Number.parseInt(hex, 16)),
  );
}
