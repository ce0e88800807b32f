export const QUOTE = 0x22;
export const DOLLAR = 0x24;
export const PLUS = 0x2b;
export const COMMA = 0x2c;
export const MINUS = 0x2d;
export const POINT = 0x2e;
export const ZERO = 0x30;
export const COLON = 0x3a;
export const OPEN_ARRAY = 0x5b;
export const BACKSLASH = 0x5c;
export const CLOSE_ARRAY = 0x5d;
export const OPEN_OBJECT = 0x7b;
export const CLOSE_OBJECT = 0x7d;

export function isDigit(byte: number): boolean {
  return (byte - ZERO) >>> 0 < 10;
}

/** A fixed piece of text that can be compared with the input four bytes at a time. */
export class Literal {
  readonly length: number;
  private readonly bytes: Buffer;
  /** The last word overlaps the one before it where the length is no multiple of four. */
  private readonly words: Int32Array;

  constructor(text: string | Buffer) {
    const bytes = Buffer.from(text);
    this.bytes = bytes;
    this.length = bytes.length;
    this.words = Int32Array.from({ length: bytes.length < 4 ? 0 : Math.ceil(bytes.length / 4) }, (_, index) =>
      bytes.readInt32LE(Math.min(4 * index, bytes.length - 4)),
    );
  }

  isAt(view: DataView, at: number, end: number): boolean {
    const { length, words } = this;
    if (at + length > end) return false;
    if (length < 4) return this.bytes.every((byte, index) => view.getUint8(at + index) === byte);
    const last = words.length - 1;
    for (let index = 0; index < last; index++) {
      if (view.getInt32(at + 4 * index, true) !== words[index]) return false;
    }
    return view.getInt32(at + length - 4, true) === words[last];
  }
}
