import { PART_HEADER, type Part, parseHeader, parsePart, RECORD_HEADER, type RecordHeader } from "./header.ts";

/** The records of one batch, not yet taken apart. */
export interface RecordBatch {
  readonly baseOffset: number;
  readonly nextOffset: number;
  readonly count: number;
  /** The records as they were stored. */
  readonly stored: Buffer;
  /** For compressed records, which stay small for as long as they wait. */
  readonly unpack?: (stored: Buffer) => Buffer;
  /** Missing for a batch that never left this process. */
  readonly leaderEpoch?: number;
}

/** A record as stretches of its batch, so that nothing is copied. A null key or value is an empty stretch. */
export interface LogRecord {
  readonly bytes: Buffer;
  readonly keyStart: number;
  readonly keyEnd: number;
  readonly valueStart: number;
  readonly valueEnd: number;
  readonly offset: number;
  /** Missing in a record that is not ours. */
  readonly header: RecordHeader | undefined;
  readonly part: Part | undefined;
}

class RecordReader {
  private at = 0;
  private header: RecordHeader | undefined;
  private part: Part | undefined;
  private headersStart = 0;
  private headersLength = -1;

  constructor(
    private readonly bytes: Buffer,
    private readonly baseOffset: number,
  ) {}

  next(): LogRecord {
    const end = this.varint() + this.at;
    this.at++; // attributes
    this.varint(); // timestamp delta
    const offset = this.baseOffset + this.varint();
    const keyStart = this.skipSized();
    const keyEnd = this.at;
    const valueStart = this.skipSized();
    const valueEnd = this.at;
    if (!this.repeatsHeaders(end)) this.readHeaders(end);
    this.at = end;
    return { bytes: this.bytes, keyStart, keyEnd, valueStart, valueEnd, offset, header: this.header, part: this.part };
  }

  private varint(): number {
    let value = 0;
    for (let shift = 0; ; shift += 7) {
      const byte = this.bytes[this.at++] as number;
      value |= (byte & 127) << shift;
      if (!(byte >= 128)) return (value >>> 1) ^ -(value & 1);
    }
  }

  /** Moves past a length and its bytes, and returns where those start. */
  private skipSized(): number {
    const length = this.varint();
    const start = this.at;
    if (length > 0) this.at += length;
    return start;
  }

  /** Nearly every record has the headers of the one before, which saves making strings of them. */
  private repeatsHeaders(end: number): boolean {
    const { bytes, at, headersStart, headersLength } = this;
    if (end - at !== headersLength) return false;
    for (let i = 0; i < headersLength; i++) if (bytes[at + i] !== bytes[headersStart + i]) return false;
    return true;
  }

  private readHeaders(end: number): void {
    this.headersStart = this.at;
    this.headersLength = end - this.at;
    const headers = new Map<string, string>();
    for (let count = this.varint(); count > 0; count--) headers.set(this.text(), this.text());
    const part = headers.get(PART_HEADER);
    this.part = part === undefined ? undefined : parsePart(part);
    this.header = part !== undefined && !this.part ? undefined : parseHeader(headers.get(RECORD_HEADER) ?? "");
  }

  private text(): string {
    const start = this.skipSized();
    return this.bytes.toString("latin1", start, this.at);
  }
}

/** Appends the batch's records from `fromOffset` on, and returns the batch's unpacked size. */
export function readRecords(batch: RecordBatch, fromOffset: number, into: LogRecord[]): number {
  const bytes = batch.unpack?.(batch.stored) ?? batch.stored;
  const reader = new RecordReader(bytes, batch.baseOffset);
  for (let i = 0; i < batch.count; i++) {
    const record = reader.next();
    if (record.offset >= fromOffset) into.push(record);
  }
  return bytes.length;
}

export function keyOf(record: Pick<LogRecord, "bytes" | "keyStart" | "keyEnd">): Buffer {
  return record.bytes.subarray(record.keyStart, record.keyEnd);
}

export function contentOf(record: Pick<LogRecord, "bytes" | "valueStart" | "valueEnd">): Buffer {
  return record.bytes.subarray(record.valueStart, record.valueEnd);
}

export function keyTextOf(record: Pick<LogRecord, "bytes" | "keyStart" | "keyEnd">): string {
  return record.bytes.toString("utf8", record.keyStart, record.keyEnd);
}
