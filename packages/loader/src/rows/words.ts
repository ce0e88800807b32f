// The hot loops look at four bytes at a time, read little-endian. A test returns a mask that is zero if no byte
// passes; its lowest set bit always marks the first byte that does, while higher ones may be false alarms.

const ONES = 0x01010101;
const HIGH_BITS = 0x80808080 | 0;

export function bytesBelow(word: number, limit: number): number {
  return ((word - Math.imul(limit, ONES)) | 0) & ~word & HIGH_BITS;
}

export function bytesEqual(word: number, byte: number): number {
  const difference = word ^ Math.imul(byte, ONES);
  return ((difference - ONES) | 0) & ~difference & HIGH_BITS;
}

export function firstMarked(mask: number): number {
  return (31 - Math.clz32(mask & -mask)) >> 3;
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Below this, a loop beats the call into native code. */
const NATIVE_COPY_BYTES = 192;

export function copyBytes(from: DataView, start: number, end: number, to: DataView, target: number): void {
  if (end - start >= NATIVE_COPY_BYTES) {
    new Uint8Array(to.buffer, to.byteOffset + target).set(
      new Uint8Array(from.buffer, from.byteOffset + start, end - start),
    );
    return;
  }
  let at = start;
  let out = target;
  for (; at + 4 <= end; at += 4, out += 4) to.setInt32(out, from.getInt32(at, true), true);
  for (; at < end; at++, out++) to.setUint8(out, from.getUint8(at));
}
