// Whole numbers as ASCII without making strings. Like every `put` function, these write at `to`, in room that the
// caller has reserved, may scribble a few bytes further, and return the position after their text.

/** "0000" to "9999" as little-endian words. */
const FOUR_DIGITS = new Int32Array(10_000);
for (let n = 0; n < 10_000; n++) {
  FOUR_DIGITS[n] = 0x30303030 | (n / 1000) | (((n / 100) % 10) << 8) | (((n / 10) % 10) << 16) | ((n % 10) << 24);
}

/** Exactly `width` digits, 1 to 4. */
export function putShort(view: DataView, to: number, value: number, width: number): number {
  view.setInt32(to, (FOUR_DIGITS[value] as number) >> (32 - 8 * width), true);
  return to + width;
}

/** Exactly `width` digits, 1 to 8. */
export function putPadded(view: DataView, to: number, value: number, width: number): number {
  if (width <= 4) return putShort(view, to, value, width);
  const upper = (value / 10_000) | 0;
  return putShort(view, putShort(view, to, upper, width - 4), value - upper * 10_000, 4);
}

/** A whole number from 0 to 2^53. */
export function putWhole(view: DataView, to: number, value: number): number {
  if (value < 1e8) return putBelow1e8(view, to, value | 0);
  const upper = Math.floor(value / 1e8);
  return putPadded(view, putBelow1e8(view, to, upper | 0), (value - upper * 1e8) | 0, 8);
}

function putBelow1e8(view: DataView, to: number, value: number): number {
  if (value < 10_000) return putShort(view, to, value, value < 100 ? (value < 10 ? 1 : 2) : value < 1000 ? 3 : 4);
  return putPadded(view, to, value, value < 1e6 ? (value < 1e5 ? 5 : 6) : value < 1e7 ? 7 : 8);
}
