// The documents of a JSON file, however they are framed: one a line, spread over lines, or in arrays.

import {
  BsonType,
  ByteWriter,
  checkDocument,
  JsonReader,
  MOST_DOCUMENT_BYTES,
  MOST_LEVELS_OF_NESTING,
  TOO_DEEP,
  TOO_LARGE,
} from "@mongo2yb/common/ejson";
import { type Page, recordsIn, type Unreadable } from "@mongo2yb/common/records";
import { Failure, makeRoomFor } from "@mongo2yb/common/runtime";
import { countLineEnds, endOfBadDocument } from "./bad-document.ts";
import { ByteCursor } from "./byte-cursor.ts";
import { cutShort, type InputFile } from "./input-file.ts";
import { readUtf8 } from "./text.ts";

/** Even indented and in canonical form, the text of a document that MongoDB can hold is hardly ever longer. */
const MOST_TEXT_BYTES = 128 << 20;
/** A fault this near to the end of the buffer may be no more than a value that goes on in the next chunk. */
const LONGEST_TOKEN = 80 << 10;
const BYTE_ORDER_MARK = Buffer.from("\ufeff");

const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;

/** A place between two documents. */
export interface JsonPosition {
  offset: number;
  line: number;
  /** Those before it, bad ones too. */
  documents: number;
  isInArray: boolean;
}

export const START_OF_FILE: JsonPosition = { offset: 0, line: 1, documents: 0, isInArray: false };

export interface JsonPage extends Page {
  /** For each document, its number in the file and its first line, both from 1. */
  numbers: number[];
  lines: number[];
  unreadable: Unreadable[];
  /** After its last document. */
  next: JsonPosition;
}

export function unreadableAt(
  { name }: InputFile,
  line: number,
  document: number,
  problem: string,
  bytes: Buffer,
): Unreadable {
  return { key: JSON.stringify({ file: name, line, document }), reason: `${name}, line ${line}: ${problem}`, bytes };
}

/** `check` says what is wrong with a document that has been read, if anything. */
export async function* readJsonDocuments(
  file: InputFile,
  from: JsonPosition,
  check = checkLimits,
): AsyncGenerator<JsonPage> {
  const cursor = new ByteCursor(readUtf8(file, from.offset), from.offset);
  let next = from;
  try {
    do {
      if (cursor.available > MOST_TEXT_BYTES) {
        throw new Failure(
          `The file ${file.name} has a document at line ${next.line} that is larger than 16 MB, or has no end.`,
          "Mend or remove it. If the job has read some of the file, then add --catch-up.",
        );
      }
      // Doubling keeps a large document from being begun again for each chunk.
      await cursor.fill(Math.min(MOST_TEXT_BYTES, 2 * cursor.available) + 1);
      makeRoomFor(cursor.available);
      const page = readBuffered(file, cursor, next, check);
      next = page.next;
      if (recordsIn(page) > 0) yield page;
    } while (!cursor.isDrained);
    if (cursor.available > 0) throw cutShort(file, `in the middle of the document that begins at line ${next.line}`);
    if (next.isInArray) throw cutShort(file, "without the ] that closes its array");
  } finally {
    await cursor.close();
  }
}

/** `levels` counts wrappers too, so only a document that has many is looked at more closely. */
export function checkLimits(bson: Buffer, start: number, end: number, levels: number): string | undefined {
  if (end - start > MOST_DOCUMENT_BYTES) return TOO_LARGE;
  return levels > MOST_LEVELS_OF_NESTING ? checkDocument(bson, start, end) : undefined;
}

/** Reads the documents that are whole in the cursor's buffer, and moves past them. */
function readBuffered(file: InputFile, cursor: ByteCursor, from: JsonPosition, check: typeof checkLimits): JsonPage {
  const { bytes, isDrained } = cursor;
  const out = new ByteWriter(Math.ceil(cursor.available * 1.25) + 1024);
  const reader = new JsonReader(bytes, "export", out);
  const page = {
    starts: [] as number[],
    numbers: [] as number[],
    lines: [] as number[],
    unreadable: [] as Unreadable[],
  };
  let { documents, isInArray, line } = from;
  reader.at = cursor.at;
  reader.lines = line;
  const keepPlace = (): void => {
    cursor.at = reader.at;
    line = reader.lines;
  };

  for (; ; keepPlace()) {
    const byte = peekBetween(reader);
    // White space at the end may be half a line end, or a comment that goes on.
    if (
      byte === undefined ||
      (byte !== OPEN_OBJECT && !isDrained && reader.at + BYTE_ORDER_MARK.length >= bytes.length)
    )
      break;
    if (byte < 0) {
      keepPlace();
      break;
    }
    if (
      byte === COMMA ||
      (byte === (isInArray ? CLOSE_ARRAY : OPEN_ARRAY) && (isInArray || opensDocuments(bytes, reader.at)))
    ) {
      if (byte !== COMMA) isInArray = !isInArray;
      reader.at++;
      continue;
    }
    keepPlace();
    const start = out.length;
    const outcome = readDocument(reader, check);
    if (outcome === undefined) {
      page.starts.push(start);
      page.numbers.push(++documents);
      page.lines.push(line);
      continue;
    }

    out.length = start;
    if (!outcome.isWhole) {
      const mayGoOn = !isDrained && reader.at + LONGEST_TOKEN >= bytes.length;
      const end = mayGoOn ? undefined : endOfBadDocument(bytes, cursor.at, { isInArray, isAllThere: isDrained });
      if (end === undefined) break;
      reader.at = end;
      reader.lines = line + countLineEnds(bytes, cursor.at, end);
    }
    page.unreadable.push(unreadableAt(file, line, ++documents, outcome.problem, bytes.subarray(cursor.at, reader.at)));
  }
  return {
    ...page,
    bson: out.bytes.subarray(0, out.length),
    next: { offset: cursor.offset, line, documents, isInArray },
  };
}

/** The next byte between documents, or -1 at the end. Undefined inside a comment that has no end. */
function peekBetween(reader: JsonReader): number | undefined {
  try {
    // Files that were joined have a mark each.
    while (
      reader.peek() === BYTE_ORDER_MARK[0] &&
      BYTE_ORDER_MARK.equals(reader.bytes.subarray(reader.at, reader.at + 3))
    )
      reader.at += 3;
    return reader.peek();
  } catch {
    return undefined;
  }
}

/** As against a line that is an array of other values, which is one bad document. */
function opensDocuments(bytes: Buffer, at: number): boolean {
  return !/^\[\s*[^\s{/\]][^\r\n{]*[\r\n]/.test(bytes.toString("latin1", at, at + 256));
}

/** Undefined if it was read. With `isWhole`, the reader is past it all the same. */
function readDocument(
  reader: JsonReader,
  check: typeof checkLimits,
): { problem: string; isWhole: boolean } | undefined {
  const { out, lines } = reader;
  const start = out.length;
  if (reader.peek() !== OPEN_OBJECT) return { problem: "it is not a document", isWhole: false };
  reader.deepest = 0;
  try {
    const isDocument = reader.readValue() === BsonType.object;
    const problem = isDocument ? check(out.bytes, start, out.length, reader.deepest) : "it is not a document";
    return problem === undefined ? undefined : { problem, isWhole: true };
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
    if (reader.deepest > 2 * MOST_LEVELS_OF_NESTING) return { problem: TOO_DEEP, isWhole: false };
    return { problem: error.message + (reader.lines > lines ? ` at line ${reader.lines}` : ""), isWhole: false };
  }
}
