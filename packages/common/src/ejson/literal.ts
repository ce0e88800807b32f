/** Up to 24 bytes of fixed ASCII, held as three doubles so that writing it takes three stores. No ASCII is a NaN. */
export class Literal {
  private readonly first: number;
  private readonly second: number;
  private readonly third: number;
  private readonly length: number;

  constructor(text: string) {
    const bytes = Buffer.from(text.padEnd(24));
    this.first = bytes.readDoubleLE(0);
    this.second = bytes.readDoubleLE(8);
    this.third = bytes.readDoubleLE(16);
    this.length = text.length;
  }

  /** Needs room for 24 bytes, whatever the length. Returns the position after the text. */
  put(view: DataView, to: number): number {
    view.setFloat64(to, this.first, true);
    view.setFloat64(to + 8, this.second, true);
    view.setFloat64(to + 16, this.third, true);
    return to + this.length;
  }
}

/** Ends a wrapper whose value is a string: `"}`. */
export function putWrapperEnd(view: DataView, to: number): number {
  view.setUint16(to, 0x7d22, true);
  return to + 2;
}

export function putAscii(view: DataView, to: number, text: string): number {
  for (let index = 0; index < text.length; index++) view.setUint8(to + index, text.charCodeAt(index));
  return to + text.length;
}
