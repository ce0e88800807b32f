import type { WordWriter } from "../../rows/word-writer.ts";
import type { JsonEncoder } from "../json-encoder.ts";
import { Kind, type Scanner, type Value } from "../scanner.ts";
import { decodeString } from "../strings.ts";

export enum Fit {
  exact,
  rounded,
  misfit,
}

/** The document in hand, as all cell writers of one mapper see it. */
export interface Reading {
  input: Scanner;
  json: JsonEncoder;
}

/** Appends the text input form of a value that is not null. After a misfit the caller discards what was appended. */
export type CellWriter = (reading: Reading, value: Value, out: WordWriter) => Fit;

export function writeVerbatim(input: Scanner, value: Value, out: WordWriter): Fit {
  out.writeRange(input, value.textStart, value.textEnd);
  return Fit.exact;
}

export function stringOf(input: Scanner, value: Value): string | undefined {
  if (value.kind === Kind.string) return input.bytes.toString("utf8", value.textStart, value.textEnd);
  return value.kind === Kind.escapedString ? decodeString(input, value.start, value.end) : undefined;
}
