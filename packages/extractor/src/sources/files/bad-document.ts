// Finding where a document ends that could not be read, so that the next ones still can be.

const TAB = 0x09;
const LINE_FEED = 0x0a;
const RETURN = 0x0d;
const SPACE = 0x20;
const QUOTE = 0x22;
const COMMA = 0x2c;
const OPEN_ARRAY = 0x5b;
const BACKSLASH = 0x5c;
const CLOSE_ARRAY = 0x5d;
const OPEN_OBJECT = 0x7b;
const CLOSE_OBJECT = 0x7d;

function isLineEnd(byte: number | undefined): boolean {
  return byte === LINE_FEED || byte === RETURN;
}

export function countLineEnds(bytes: Buffer, start: number, end: number): number {
  let lines = 0;
  for (let at = start; at < end; at++)
    if (bytes[at] === LINE_FEED || (bytes[at] === RETURN && bytes[at + 1] !== LINE_FEED)) lines++;
  return lines;
}

/**
 * It ends where its brackets close, or before a line that begins a document and is indented no further than it is.
 * Undefined if the bytes end first; if they are `isAllThere`, the file is then cut short.
 */
export function endOfBadDocument(
  bytes: Buffer,
  start: number,
  { isInArray, isAllThere }: { isInArray: boolean; isAllThere: boolean },
): number | undefined {
  let indentation = 0;
  while (bytes[start - indentation - 1] === SPACE || bytes[start - indentation - 1] === TAB) indentation++;
  let depth = 0;
  let isInString = false;
  let isOneLine = true;
  for (let at = start; at < bytes.length; at++) {
    const byte = bytes[at];
    if (isLineEnd(byte)) {
      let next = at;
      while (isLineEnd(bytes[next])) next++;
      const lineStart = next;
      while (bytes[next] === SPACE || bytes[next] === TAB) next++;
      const beginsDocument = bytes[next] === OPEN_OBJECT && next - lineStart <= indentation;
      // A cut leaves no line end behind.
      const isLastLine = isAllThere && next === bytes.length && isOneLine && !isInArray && at > start + 1;
      if (depth <= 0 || beginsDocument || isLastLine) return at;
      [at, isInString, isOneLine] = [next - 1, false, false];
    } else if (isInString) {
      if (byte === BACKSLASH && !isLineEnd(bytes[at + 1])) at++;
      isInString = byte !== QUOTE;
    } else if (
      depth <= 0 &&
      at > start &&
      (isInArray ? byte === COMMA || byte === CLOSE_ARRAY : byte === OPEN_OBJECT && bytes[at - 1] === CLOSE_OBJECT)
    ) {
      return at;
    } else if (byte === QUOTE) isInString = true;
    else if (byte === OPEN_OBJECT || byte === OPEN_ARRAY) depth++;
    else if (byte === CLOSE_OBJECT || byte === CLOSE_ARRAY) depth--;
  }
  return isAllThere && depth <= 0 && !isInString ? bytes.length : undefined;
}
