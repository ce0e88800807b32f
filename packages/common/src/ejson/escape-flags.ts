// Finding the bytes that JSON escapes, four at a time.

/** Sets the top bit of each control character, quote and backslash. Flags above the lowest may be false. */
export function escapeFlags(word: number): number {
  const controlOrQuote = ((word ^ 0x02020202) - 0x21212121) | 0;
  const backslash = ((word ^ 0x5c5c5c5c) - 0x01010101) | 0;
  return (controlOrQuote | backslash) & ~word & 0x80808080;
}

/** A mask of the bytes below the lowest flagged one. */
export function bytesBefore(flags: number): number {
  return ((flags & -flags) >>> 7) - 1;
}

export function byteCount(mask: number): number {
  return (32 - Math.clz32(mask)) >> 3;
}
