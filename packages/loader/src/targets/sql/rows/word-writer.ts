import { ByteWriter } from "@mongo2yb/common/ejson";
import { copyWords } from "./words.ts";

/** Below this, a loop over words beats the call into native code. */
const NATIVE_COPY_BYTES = 192;

/** The same memory, seen in two ways. */
interface Memory {
  readonly bytes: Buffer;
  readonly view: DataView;
}

/** A ByteWriter for input that is read a word at a time. */
export class WordWriter extends ByteWriter {
  /** Reserves `count` bytes. The view is good until the next reservation. */
  room(count: number): DataView {
    this.reserve(count);
    return this.view;
  }

  writeRange(from: Memory, start: number, end: number): void {
    this.reserve(end - start);
    if (end - start >= NATIVE_COPY_BYTES) from.bytes.copy(this.bytes, this.length, start, end);
    else copyWords(from.view, start, end, this.view, this.length);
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
