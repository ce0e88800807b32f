/** A place in a stream of bytes, with as much of what follows in one buffer as was asked for. */
export class ByteCursor {
  /** Never written to, so views into it stay good. */
  bytes: Buffer = Buffer.alloc(0);
  at = 0;
  /** The stream has no more than is in `bytes`. */
  isDrained = false;

  /** `start` is the offset of the stream's first byte. */
  constructor(
    private readonly chunks: AsyncGenerator<Buffer>,
    private start = 0,
  ) {}

  get offset(): number {
    return this.start + this.at;
  }

  get available(): number {
    return this.bytes.length - this.at;
  }

  /** Returns whether this many bytes follow `at`. It may replace `bytes`, and move `at`. */
  async fill(wanted: number): Promise<boolean> {
    const parts = this.available > 0 ? [this.bytes.subarray(this.at)] : [];
    let length = this.available;
    while (length < wanted && !this.isDrained) {
      const { value } = await this.chunks.next();
      if (value) parts.push(value);
      length += value?.length ?? 0;
      this.isDrained = !value;
    }
    if (length > this.available) {
      this.start = this.offset;
      this.bytes = parts.length === 1 ? (parts[0] as Buffer) : Buffer.concat(parts);
      this.at = 0;
    }
    return length >= wanted;
  }

  async close(): Promise<void> {
    await this.chunks.return(undefined);
  }
}
