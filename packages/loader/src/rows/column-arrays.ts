import { type FramedRows, NULL_LENGTH } from "./framing.ts";
import { copyWords, viewOf } from "./words.ts";

const TEXT_OID = 25;
const ARRAY_HEADER_BYTES = 20;

/** Turns rows into one `text[]` for each column, in PostgreSQL's binary format. */
export function toColumnArrays(framed: FramedRows): Buffer[] {
  const { view, rows, prefixes } = framed;
  const arrays = arraySizes(framed).map((size) => newArray(size, rows));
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
      if (size === NULL_LENGTH) {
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
