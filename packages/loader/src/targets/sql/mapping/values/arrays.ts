import type { WordWriter } from "../../rows/word-writer.ts";
import { BACKSLASH, CLOSE_ARRAY, CLOSE_OBJECT, COMMA, OPEN_OBJECT, QUOTE } from "../characters.ts";
import { Kind, Value } from "../scanner.ts";
import { type CellWriter, Fit } from "./cell-writer.ts";

/** Writes a one-dimensional array literal. One element that does not fit makes the whole array a misfit. */
export function arrayWriter(writeItem: CellWriter): CellWriter {
  const item = new Value();
  return (reading, value, out) => {
    if (value.kind !== Kind.array) return Fit.misfit;
    const { input } = reading;
    let fit: Fit = Fit.exact;
    out.writeByte(OPEN_OBJECT);
    for (let at = value.start + 1; input.bytes[at] !== CLOSE_ARRAY; ) {
      at = input.read(at, item);
      if (item.kind === Kind.null) {
        out.writeAscii("NULL");
      } else {
        out.writeByte(QUOTE);
        const start = out.length;
        const itemFit = writeItem(reading, item, out);
        if (itemFit === Fit.misfit) return itemFit;
        if (itemFit === Fit.rounded) fit = itemFit;
        escapeElement(out, start);
        out.writeByte(QUOTE);
      }
      if (input.bytes[at] === COMMA) {
        out.writeByte(COMMA);
        at++;
      }
    }
    out.writeByte(CLOSE_OBJECT);
    return fit;
  };
}

/** Puts a backslash before each quote and backslash written since `start`, in place and from the end. */
function escapeElement(out: WordWriter, start: number): void {
  let needed = 0;
  for (let at = start; at < out.length; at++) if (out.bytes[at] === QUOTE || out.bytes[at] === BACKSLASH) needed++;
  if (needed === 0) return;
  out.reserve(needed);
  const { bytes } = out;
  let at = out.length;
  out.length += needed;
  while (needed > 0) {
    const byte = bytes[--at] as number;
    bytes[at + needed] = byte;
    if (byte === QUOTE || byte === BACKSLASH) bytes[at + --needed] = BACKSLASH;
  }
}
