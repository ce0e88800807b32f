import { type FramedRows, NULL_LENGTH } from "./framing.ts";
import { copyWords, viewOf } from "./words.ts";

const TEXT_OID = 25;
const ARRAY_HEADER_BYTES = 20;

/** Turns rows into one `text[]` for each column, in PostgreSQL's binary format. With `only`, the others are void. */
export function toColumnArrays(framed: FramedRows, only?: number): Buffer[] {
  const { view, rows, prefixes } = framed;
  const arrays = arraySizes(framed).map((size, column) =>
    newArray((only ?? column) === column ? size : ARRAY_HEADER_BYTES, rows),
  );
  const targets = arrays.map(viewOf);
  const ends = arrays.map(() => ARRAY_HEADER_BYTES);
  let at = framed.start;
  for (let row = 0; row < rows; row++) {
    at += 2;
    for (let column = 0; column < prefixes.length; column++) {
      const target = targets[column] as DataView;
      let end = ends[column] as number;
      const size = view.getInt32(at);
      at += 4;
      if ((only ?? column) !== column) {
        at += Math.max(size, 0);
      } else if (size === NULL_LENGTH) {
        target.setInt32(end, NULL_LENGTH);
      } else {
        const prefix = prefixes[column] as number;
        target.setInt32(end, size - prefix);
        copyWords(view, at + prefix, at + size, target, end + 4);
        at += size;
        end += size - prefix;
      }
      ends[column] = end + 4;
    }
  }
  return arrays;
}

/** Strings as a `text[]` in binary format. The driver would quote and escape each, and the server undo that. */
export function textArray(texts: readonly string[]): Buffer {
  const joined = Buffer.from(texts.join(""));
  const source = viewOf(joined);
  const array = newArray(ARRAY_HEADER_BYTES + 4 * texts.length + joined.length, texts.length);
  const target = viewOf(array);
  const isAscii = joined.length === texts.reduce((length, text) => length + text.length, 0);
  let [from, at] = [0, ARRAY_HEADER_BYTES];
  for (const text of texts) {
    const size = isAscii ? text.length : Buffer.byteLength(text);
    target.setInt32(at, size);
    copyWords(source, from, from + size, target, at + 4);
    from += size;
    at += 4 + size;
  }
  return array;
}

function arraySizes({ view, start, rows, prefixes }: FramedRows): number[] {
  const sizes = Array.from(prefixes, () => ARRAY_HEADER_BYTES + 4 * rows);
  let at = start;
  for (let row = 0; row < rows; row++) {
    at += 2;
    for (let column = 0; column < prefixes.length; column++) {
      const size = view.getInt32(at);
      at += 4;
      if (size === NULL_LENGTH) continue;
      sizes[column] = (sizes[column] as number) + size - (prefixes[column] as number);
      at += size;
    }
  }
  return sizes;
}

function newArray(size: number, elements: number): Buffer {
  const array = Buffer.allocUnsafe(size);
  const dimensions = 1;
  const mayHoldNulls = 1;
  const lowerBound = 1;
  [dimensions, mayHoldNulls, TEXT_OID, elements, lowerBound].forEach((value, index) => {
    array.writeInt32BE(value, 4 * index);
  });
  return array;
}
