// Kafka's v2 record format, written by hand: kafkajs spends more on encoding a record than we do on all the rest.

/** Room left at the front of a batch for the header, which the sink fills in. */
export const BATCH_HEADER_BYTES = 61;

/** The most that a record takes beyond its key, value and headers. */
const RECORD_OVERHEAD_BYTES = 22;

function varintSize(value: number): number {
  if (value < 64) return 1;
  if (value < 8192) return 2;
  if (value < 1_048_576) return 3;
  return value < 134_217_728 ? 4 : 5;
}

/** Writes a zigzag varint of -1 or more, and returns the position after it. */
function writeVarint(target: Buffer, position: number, value: number): number {
  let at = position;
  let rest = value < 0 ? 1 : value * 2;
  while (rest > 127) {
    target[at++] = (rest & 127) | 128;
    rest >>>= 7;
  }
  target[at++] = rest;
  return at;
}

/** Below this a loop beats the call into native code. */
const SHORT_COPY_BYTES = 48;

function copyBytes(target: Buffer, at: number, source: Uint8Array, start: number, length: number): number {
  if (length < SHORT_COPY_BYTES) for (let i = 0; i < length; i++) target[at + i] = source[start + i] as number;
  else target.set(new Uint8Array(source.buffer, source.byteOffset + start, length), at);
  return at + length;
}

/** Encodes headers once, for use in many records. */
export function encodeHeaders(headers: Record<string, string>): Buffer {
  const texts = Object.entries(headers).flat();
  const bytes = Buffer.alloc(texts.reduce((size, text) => size + text.length + 2, 1));
  let at = writeVarint(bytes, 0, texts.length / 2);
  for (const text of texts) {
    at = writeVarint(bytes, at, text.length);
    at += bytes.write(text, at, "latin1");
  }
  return bytes.subarray(0, at);
}

/** Fills one buffer with records. */
export class BatchWriter {
  length = BATCH_HEADER_BYTES;
  count = 0;

  constructor(
    readonly bytes: Buffer,
    private readonly limit = bytes.length,
  ) {}

  hasRoomFor(contentBytes: number): boolean {
    return this.length + contentBytes + RECORD_OVERHEAD_BYTES <= this.limit;
  }

  /** `source` holds the key and then the value. A length of -1 stands for null. */
  append(source: Uint8Array, keyLength: number, valueLength: number, headers: Buffer): void {
    const { bytes } = this;
    const keyBytes = Math.max(keyLength, 0);
    const valueBytes = Math.max(valueLength, 0);
    const lengthsBytes = varintSize(this.count) + varintSize(keyLength) + varintSize(valueLength);
    let at = writeVarint(bytes, this.length, 2 + lengthsBytes + keyBytes + valueBytes + headers.length);
    bytes[at++] = 0; // attributes
    bytes[at++] = 0; // timestamp delta
    at = writeVarint(bytes, at, this.count++);
    at = copyBytes(bytes, writeVarint(bytes, at, keyLength), source, 0, keyBytes);
    at = copyBytes(bytes, writeVarint(bytes, at, valueLength), source, keyBytes, valueBytes);
    bytes.set(headers, at);
    this.length = at + headers.length;
  }

  static ofOne(source: Uint8Array, keyLength: number, valueLength: number, headers: Buffer): BatchWriter {
    const size = BATCH_HEADER_BYTES + RECORD_OVERHEAD_BYTES + Math.max(keyLength, 0) + valueLength + headers.length;
    const batch = new BatchWriter(Buffer.allocUnsafeSlow(size));
    batch.append(source, keyLength, valueLength, headers);
    return batch;
  }
}
