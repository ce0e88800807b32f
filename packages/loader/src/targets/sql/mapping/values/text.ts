import type { WordWriter } from "../../rows/word-writer.ts";
import type { ValueRule } from "../contract.ts";
import { Kind, type Value } from "../scanner.ts";
import { writeUnescaped } from "../strings.ts";
import { binaryOf, formatUuid, GENERIC_SUBTYPE, isUuid } from "./binary.ts";
import { type CellWriter, Fit, type Reading, stringOf, writeVerbatim } from "./cell-writer.ts";
import { millisecondsOf } from "./dates.ts";
import { isNumber } from "./numbers.ts";

type TextRule = Extract<ValueRule, { kind: "text" }>;

const SPACE = 0x20;
const TRUTHS = new Map([
  ...["true", "t", "yes", "y", "1", "1.0"].map((text) => [text, "true"] as const),
  ...["false", "f", "no", "n", "0", "0.0"].map((text) => [text, "false"] as const),
]);

const writeString: CellWriter = ({ input }, value, out) => {
  if (value.kind === Kind.string) return writeVerbatim(input, value, out);
  const fits = value.kind === Kind.escapedString && writeUnescaped(input, value.textStart, value.textEnd, out);
  return fits ? Fit.exact : Fit.misfit;
};

const writeObjectId: CellWriter = ({ input }, value, out) =>
  value.kind === Kind.objectId ? writeVerbatim(input, value, out) : Fit.misfit;

function writeAnything(reading: Reading, value: Value, out: WordWriter, converts: boolean): Fit {
  const { input, json } = reading;
  switch (value.kind) {
    case Kind.string:
    case Kind.escapedString:
      return writeString(reading, value, out);
    case Kind.millisecondDate: {
      const time = millisecondsOf(input, value);
      if (time === undefined) return Fit.misfit;
      out.writeAscii(new Date(time).toISOString());
      return Fit.exact;
    }
    case Kind.binary: {
      const binary = binaryOf(input, value);
      if (binary === undefined || !(converts || binary.subtype === GENERIC_SUBTYPE || isUuid(binary)))
        return Fit.misfit;
      out.writeText(isUuid(binary) ? formatUuid(binary.data) : binary.data.toString("base64"));
      return Fit.exact;
    }
    case Kind.object:
    case Kind.array:
      // A $rawString or a regular expression written as JSON would pass for a string with that text.
      if (value.kind === Kind.object && !input.isSubDocument(value.start)) return Fit.misfit;
      json.write(value.start, value.end, out);
      return Fit.exact;
    default:
      return writeVerbatim(input, value, out);
  }
}

export function textWriter(rule: TextRule, converts: boolean): CellWriter {
  if (rule.only === undefined) {
    return withinLength(rule, (reading, value, out) => writeAnything(reading, value, out, converts));
  }
  return withinLength(rule, rule.only === "string" ? writeString : writeObjectId);
}

function withinLength(rule: TextRule, write: CellWriter): CellWriter {
  if (rule.maxLength === undefined && rule.maxBytes === undefined && rule.padded === undefined) return write;
  return (reading, value, out) => {
    const start = out.length;
    const fit = write(reading, value, out);
    return holdsText(rule, out.bytes, start, out.length) ? fit : Fit.misfit;
  };
}

/** The database would cut surplus spaces, and the end of a `name`, without a word. */
export function holdsText(rule: TextRule, bytes: Buffer, start: number, end: number): boolean {
  if (rule.maxBytes !== undefined && end - start > rule.maxBytes) return false;
  if (rule.padded && end > start && bytes[end - 1] === SPACE) return false;
  if (rule.maxLength === undefined || end - start <= rule.maxLength) return true;
  let characters = 0;
  for (let at = start; at < end; at++) if (((bytes[at] as number) & 0xc0) !== 0x80) characters++;
  return characters <= rule.maxLength;
}

export function enumWriter(labels: string[]): CellWriter {
  const known = new Set(labels);
  return (reading, value, out) => {
    const text = stringOf(reading.input, value);
    return text !== undefined && known.has(text) ? writeString(reading, value, out) : Fit.misfit;
  };
}

export function parsedWriter(pattern: string | undefined, converts: boolean): CellWriter {
  const exactText = pattern === undefined ? undefined : new RegExp(pattern);
  return (reading, value, out) => {
    const start = out.length;
    if (writeAnything(reading, value, out, converts) === Fit.misfit) return Fit.misfit;
    if (exactText === undefined || exactText.test(out.bytes.toString("utf8", start, out.length))) return Fit.exact;
    return converts ? Fit.rounded : Fit.misfit;
  };
}

export function booleanWriter(converts: boolean): CellWriter {
  return ({ input }, value, out) => {
    if (value.kind === Kind.boolean) return writeVerbatim(input, value, out);
    if (!converts) return Fit.misfit;
    const text = isNumber(value) ? input.asciiOf(value) : stringOf(input, value);
    const truth = TRUTHS.get(text?.trim().toLowerCase() ?? "");
    if (truth === undefined) return Fit.misfit;
    out.writeAscii(truth);
    return Fit.exact;
  };
}
