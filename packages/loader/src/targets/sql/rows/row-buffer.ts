import { toColumnArrays } from "./column-arrays.ts";
import { toCopyText } from "./copy-text.ts";
import { type FramedRows, NULL_LENGTH } from "./framing.ts";
import { WordWriter } from "./word-writer.ts";

/** The signature, no flags and no header extension. */
const HEADER = Buffer.from("PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0", "latin1");
const JSONB_VERSION = 1;
/** Types whose binary form is their text; jsonb puts a version byte before it. */
const TEXT_LIKE = new Set(["text", "character varying", "bpchar", "json", "jsonb"]);

export interface CopyPayload {
  format: "binary" | "text";
  /** Valid until the rows are next changed. */
  data: Buffer;
}

/**
 * The rows of one table, framed as binary COPY frames them. Each cell holds its value's text input form,
 * so whoever writes one never escapes anything.
 */
export class RowBuffer extends WordWriter {
  rowCount = 0;
  private readonly binary: boolean;
  /** For each column, 1 if its cells start with jsonb's version byte. */
  private readonly prefixes: Uint8Array;
  private copyText: WordWriter | undefined;
  /** Where the rows start, as far as anyone has asked. */
  private readonly rowStarts: number[] = [HEADER.length];

  constructor(columns: readonly { castType: string }[], expectedBytes: number) {
    super(Math.ceil(expectedBytes) + 256);
    this.binary = columns.every((column) => TEXT_LIKE.has(column.castType));
    this.prefixes = Uint8Array.from(columns, (column) => (this.binary && column.castType === "jsonb" ? 1 : 0));
    this.length = HEADER.copy(this.bytes);
  }

  get byteLength(): number {
    return this.length - HEADER.length;
  }

  beginRow(): void {
    this.room(2).setInt16(this.length, this.prefixes.length);
    this.length += 2;
    this.rowCount++;
  }

  /** The caller appends the text, then passes the result to `endCell`, or assigns it to `length` to give up. */
  beginCell(column: number): number {
    const start = this.length;
    this.reserve(5);
    this.bytes[start + 4] = JSONB_VERSION;
    this.length = start + 4 + (this.prefixes[column] as number);
    return start;
  }

  endCell(start: number): void {
    this.room(0).setInt32(start, this.length - start - 4);
  }

  nullCell(): void {
    this.room(4).setInt32(this.length, NULL_LENGTH);
    this.length += 4;
  }

  /** Goes back to an earlier `byteLength` and `rowCount`. */
  rewind(byteLength: number, rowCount: number): void {
    this.length = HEADER.length + byteLength;
    this.rowCount = rowCount;
    this.rowStarts.length = Math.min(this.rowStarts.length, rowCount + 1);
  }

  clear(): void {
    this.rewind(0, 0);
  }

  copyPayload(): CopyPayload {
    if (this.binary) {
      this.room(2).setInt16(this.length, -1);
      return { format: "binary", data: this.bytes.subarray(0, this.length + 2) };
    }
    this.copyText ??= new WordWriter(this.length + 256);
    return { format: "text", data: toCopyText(this.framed(0, this.rowCount), this.copyText) };
  }

  /** One `text[]` parameter in binary format for each column. */
  columnArrays(from = 0, to: number = this.rowCount): Buffer[] {
    return toColumnArrays(this.framed(from, Math.min(to, this.rowCount)));
  }

  /** The same for one column alone. */
  columnArray(column: number): Buffer {
    return toColumnArrays(this.framed(0, this.rowCount), column)[column] as Buffer;
  }

  cell(row: number, column: number): string | null {
    if (row >= this.rowCount || column >= this.prefixes.length) throw new RangeError(`No cell ${row}, ${column}`);
    const at = this.skipCells(this.startOf(row) + 2, column);
    const size = this.bytes.readInt32BE(at);
    if (size === NULL_LENGTH) return null;
    return this.bytes.toString("utf8", at + 4 + (this.prefixes[column] as number), at + 4 + size);
  }

  private framed(from: number, to: number): FramedRows {
    return { view: this.room(4), start: this.startOf(from), rows: to - from, prefixes: this.prefixes };
  }

  private startOf(row: number): number {
    const starts = this.rowStarts;
    while (starts.length <= row) starts.push(this.skipCells((starts.at(-1) as number) + 2, this.prefixes.length));
    return starts[row] as number;
  }

  private skipCells(start: number, count: number): number {
    let at = start;
    for (let cell = 0; cell < count; cell++) at += 4 + Math.max(0, this.bytes.readInt32BE(at));
    return at;
  }
}
