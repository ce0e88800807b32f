import type { ByteWriter } from "./byte-writer.ts";
import { type IdType, idTextOfKey } from "./id-text.ts";

const OBJECT_ID_OPENING = Buffer.from('{"$oid":"');
const LONG_OPENING = Buffer.from('{"$numberLong":"');
const QUOTE = 0x22;
const MINUS = 0x2d;
const BACKSLASH = 0x5c;
const BRACE = 0x7b;

/** Appends `idTextOfKey` of the key's bytes. For the usual ids that text is a part of the key, and is simply copied. */
export function writeIdText(bytes: Buffer, keyStart: number, keyEnd: number, main: IdType, out: ByteWriter): void {
  if (bytes[keyStart] === QUOTE && isPlainString(bytes, keyStart + 1, keyEnd - 1, main)) {
    out.writeBytes(bytes, keyStart + 1, keyEnd - 1);
  } else if (main !== "string" && opensWith(bytes, keyStart, OBJECT_ID_OPENING)) {
    out.writeBytes(bytes, keyStart + OBJECT_ID_OPENING.length, keyEnd - 2);
  } else if (main !== "string" && isInteger(bytes, keyStart, keyEnd)) {
    out.writeBytes(bytes, keyStart, keyEnd);
  } else if (main !== "string" && opensWith(bytes, keyStart, LONG_OPENING)) {
    out.writeBytes(bytes, keyStart + LONG_OPENING.length, keyEnd - 2);
  } else {
    out.writeText(idTextOfKey(bytes.toString("utf8", keyStart, keyEnd), main));
  }
}

/** Whether the string has no escapes and could not be read as anything else. */
function isPlainString(bytes: Buffer, start: number, end: number, main: IdType): boolean {
  let isOnlyAString = main === "string";
  for (let at = start; at < end; at++) {
    const byte = bytes[at] as number;
    if (byte === BACKSLASH) return false;
    isOnlyAString ||= !(isDigit(byte) || (byte >= 0x61 && byte <= 0x66) || byte === MINUS);
  }
  return isOnlyAString && bytes[start] !== BRACE;
}

function isInteger(bytes: Buffer, start: number, end: number): boolean {
  let at = bytes[start] === MINUS ? start + 1 : start;
  while (at < end && isDigit(bytes[at] as number)) at++;
  return at === end && end > start;
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}

function opensWith(bytes: Buffer, start: number, opening: Buffer): boolean {
  for (let index = 0; index < opening.length; index++) if (bytes[start + index] !== opening[index]) return false;
  return true;
}
