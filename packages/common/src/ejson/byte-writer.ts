/** Below this, a loop beats the fixed cost of a native copy. */
const NATIVE_COPY_BYTES = 48;

/** A growable buffer. `bytes` and `view` are replaced when it grows, so read them after `reserve`. */
export class ByteWriter {
  /** Never a slice of Node's shared pool. What lies past `length` is scratch space, which any write may change. */
  bytes: Buffer;
  /** The same memory, for writing several bytes at a time. */
  view: DataView;
  length = 0;

  constructor(capacity: number) {
    this.bytes = Buffer.allocUnsafeSlow(capacity);
    this.view = new DataView(this.bytes.buffer);
  }

  /** Makes room for `extra` bytes after `length`. */
  reserve(extra: number): void {
    if (this.length + extra > this.bytes.length) this.grow(this.length + extra);
  }

  writeByte(byte: number): void {
    this.reserve(1);
    this.bytes[this.length++] = byte;
  }

  writeBytes(source: Buffer, start = 0, end: number = source.length): void {
    this.reserve(end - start);
    const bytes = this.bytes;
    let to = this.length;
    if (end - start >= NATIVE_COPY_BYTES) to += source.copy(bytes, to, start, end);
    else for (let at = start; at < end; at++) bytes[to++] = source[at] as number;
    this.length = to;
  }

  /** Appends `text` as UTF-8. */
  writeText(text: string): void {
    this.reserve(Buffer.byteLength(text));
    this.length += this.bytes.write(text, this.length);
  }

  toString(): string {
    return this.bytes.toString("utf8", 0, this.length);
  }

  private grow(needed: number): void {
    const bytes = Buffer.allocUnsafeSlow(Math.max(needed, this.bytes.length * 2));
    this.bytes.copy(bytes, 0, 0, this.length);
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer);
  }
}
