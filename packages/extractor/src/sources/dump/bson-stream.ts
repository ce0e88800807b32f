// BSON documents back to back, as a `.bson` file and the blocks of an archive have them.

import { crc32 } from "node:zlib";
import { int32At, MOST_DOCUMENT_BYTES } from "@mongo2yb/common/ejson";
import type { Page } from "@mongo2yb/common/records";
import { makeRoomFor } from "@mongo2yb/common/runtime";
import type { BrokenFile } from "../../source.ts";
import { ByteCursor } from "../files/byte-cursor.ts";
import { cutShort, damaged, type InputFile, readContent } from "../files/input-file.ts";

/** In an archive, this takes the place of a length at the end of each block. */
export const TERMINATOR = -1;
const MOST_MARKS = 1024;

/** Documents that follow one another in a buffer. */
export interface Stretch extends Page {
  /** Of the first in the file, and after the last. */
  offset: number;
  end: number;
}

/** Takes the documents that are whole in the buffer, up to a terminator or to `limit`. None only if one of those, or the end, is next. */
export async function takeDocuments(
  file: InputFile,
  cursor: ByteCursor,
  limit = Number.POSITIVE_INFINITY,
): Promise<Stretch> {
  const { offset } = cursor;
  const starts: number[] = [];
  const cut = (): BrokenFile => cutShort(file, `in the middle of the document at byte ${offset}`);
  if (offset < limit && !(await cursor.fill(4)) && cursor.available > 0) throw cut();
  if (offset < limit && cursor.available > 0 && int32At(cursor.bytes, cursor.at) !== TERMINATOR) {
    const length = int32At(cursor.bytes, cursor.at);
    if (length < 5) throw damaged(file, `no document begins at byte ${offset}`);
    if (length > MOST_DOCUMENT_BYTES) throw damaged(file, `the document at byte ${offset} would be larger than 16 MB`);
    makeRoomFor(length);
    if (!(await cursor.fill(length))) throw cut();
  }
  const { bytes } = cursor;
  const last = Math.min(bytes.length, cursor.at + limit - offset);
  while (cursor.at + 4 < last) {
    const length = int32At(bytes, cursor.at);
    if (length < 5 || cursor.at + length > bytes.length) break;
    // Without this NUL the length is wrong, and nothing tells where the next document begins.
    if (bytes[cursor.at + length - 1] !== 0)
      throw damaged(file, `the document at byte ${cursor.offset} does not end where it should`);
    starts.push(cursor.at);
    cursor.at += length;
  }
  return { bson: bytes, starts, offset, end: cursor.offset };
}

export function bytesOf({ bson, starts: [first = 0], offset, end }: Stretch): Buffer {
  return bson.subarray(first, first + end - offset);
}

export async function* readBsonFile(file: InputFile, from = 0, to?: number): AsyncGenerator<Stretch> {
  const cursor = new ByteCursor(readContent(file, from), from);
  try {
    for (
      let stretch = await takeDocuments(file, cursor, to);
      stretch.starts.length > 0;
      stretch = await takeDocuments(file, cursor, to)
    )
      yield stretch;
    if (cursor.available > 0 && cursor.offset !== to)
      throw damaged(file, `no document begins at byte ${cursor.offset}`);
  } finally {
    await cursor.close();
  }
}

/** What a pass over a file has shown of one collection in it. */
export class Extent {
  documents = 0;
  bytes = 0;
  /** After its last document. */
  end = 0;
  checksum = "";
  /** The offsets of its first document and of others at even distances, where a read can begin. */
  marks: number[] = [];
  private stride = 1;

  add({ starts, offset, end }: Stretch): void {
    for (const start of starts) {
      if (this.documents++ % this.stride === 0) this.marks.push(offset + start - (starts[0] as number));
      if (this.marks.length < MOST_MARKS) continue;
      this.marks = this.marks.filter((_, index) => index % 2 === 0);
      this.stride *= 2;
    }
    this.bytes += end - offset;
    this.end = end;
  }
}

export async function scanBsonFile(file: InputFile): Promise<Extent> {
  const extent = new Extent();
  let checksum = 0;
  for await (const stretch of readBsonFile(file)) {
    extent.add(stretch);
    checksum = crc32(bytesOf(stretch), checksum);
  }
  extent.checksum = `${extent.bytes}-${checksum}`;
  return extent;
}
