// The hot loops look at four bytes at a time, read little-endian. A test returns a mask that is zero if no byte
// passes; its lowest set bit always marks the first byte that does, while higher ones may be false alarms.

export function dollarsOrBackslashes(word: number): number {
  return (((word ^ 0x24242424) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
}

export function quotesOrBackslashes(word: number): number {
  return (((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
}

/** Bytes up to the carriage return, and backslashes. */
export function controlsOrBackslashes(word: number): number {
  return ((word - 0x0e0e0e0e) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & ~word & 0x80808080;
}

export function firstMarked(mask: number): number {
  return (31 - Math.clz32(mask & -mask)) >> 3;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function copyWords(from: DataView, start: number, end: number, to: DataView, target: number): void {
  let at = start;
  let out = target;
  for (; at + 4 <= end; at += 4, out += 4) to.setInt32(out, from.getInt32(at, true), true);
  for (; at < end; at++, out++) to.setUint8(out, from.getUint8(at));
}
