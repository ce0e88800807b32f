import { isUtf8 } from "node:buffer";

/** Below this, a loop beats the fixed cost of a view and a native call. */
export const NATIVE_CHECK_BYTES = 96;

/** Strict: overlong forms, surrogates and code points past U+10FFFF are invalid. */
export function isValidUtf8(bytes: Buffer, start: number, end: number): boolean {
  if (end - start >= NATIVE_CHECK_BYTES) return isUtf8(bytes.subarray(start, end));
  let at = start;
  while (at < end) {
    const lead = bytes[at++] as number;
    if (lead < 0x80) continue;
    const next = at + (lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3);
    if (next > end || !isValidStart(lead, bytes[at] as number)) return false;
    for (; at < next; at++) if (((bytes[at] as number) & 0xc0) !== 0x80) return false;
  }
  return true;
}

function isValidStart(lead: number, second: number): boolean {
  if (lead < 0xe0) return lead >= 0xc2;
  if (lead === 0xe0) return second >= 0xa0;
  if (lead === 0xed) return second < 0xa0;
  if (lead === 0xf0) return second >= 0x90;
  return lead < 0xf4 || (lead === 0xf4 && second < 0x90);
}
