import { ByteWriter } from "@mongo2yb/common/ejson";
import { copyBytes } from "./words.ts";

/** A ByteWriter for input that is read a word at a time. */
export class WordWriter extends ByteWriter {
  /** Reserves `count` bytes. The view is good until the next reservation. */
  room(count: number): DataView {
    this.reserve(count);
    return this.view;
  }

  writeRange(from: DataView, start: number, end: number): void {
    copyBytes(from, start, end, this.room(end - start), this.length);
    this.length += end - start;
  }

  /** For short text, where a loop beats the call into native code. */
  writeAscii(text: string): void {
    this.reserve(text.length);
    const { bytes, length } = this;
    for (let index = 0; index < text.length; index++) bytes[length + index] = text.charCodeAt(index);
    this.length = length + text.length;
  }
}
