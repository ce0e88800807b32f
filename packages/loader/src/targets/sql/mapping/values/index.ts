import { WordWriter } from "../../rows/word-writer.ts";
import type { ValueRule } from "../contract.ts";
import { JsonEncoder } from "../json-encoder.ts";
import { Scanner, Value } from "../scanner.ts";
import { arrayWriter } from "./arrays.ts";
import { byteaWriter, uuidWriter } from "./binary.ts";
import { type CellWriter, Fit } from "./cell-writer.ts";
import { dateWriter, timestampWriter } from "./dates.ts";
import { floatWriter, integerWriter, numericWriter } from "./numbers.ts";
import { booleanWriter, enumWriter, parsedWriter, textWriter } from "./text.ts";

const writeJson: CellWriter = ({ json }, value, out) => {
  json.write(value.start, value.end, out);
  return Fit.exact;
};

/** `converts`: the user declared the column's type, so text is parsed and numbers are rounded. */
export function cellWriterFor(rule: ValueRule, converts: boolean): CellWriter {
  switch (rule.kind) {
    case "boolean":
      return booleanWriter(converts);
    case "integer":
      return integerWriter(rule.bits, converts);
    case "float":
      return floatWriter(rule.bits, converts);
    case "numeric":
      return numericWriter(rule, converts);
    case "text":
      return textWriter(rule, converts);
    case "enum":
      return enumWriter(rule.labels);
    case "timestamp":
      return timestampWriter(rule.precision, converts);
    case "date":
      return dateWriter(converts);
    case "uuid":
      return uuidWriter(rule.only === undefined, converts, rule.subtype);
    case "bytea":
      return byteaWriter(converts, rule.subtype);
    case "json":
      return writeJson;
    case "array":
      return arrayWriter(cellWriterFor(rule.items, converts));
    case "parsed":
      return parsedWriter(rule.pattern, converts);
  }
}

/** The cell for a piece of text from the settings, or undefined if the column cannot hold it exactly. */
export function cellOfText(rule: ValueRule, text: string): string | undefined {
  if (rule.kind === "json" || rule.kind === "array") return text;
  const bytes = Buffer.from(JSON.stringify(text));
  const input = new Scanner();
  const value = new Value();
  const out = new WordWriter(bytes.length);
  input.open(bytes, bytes.length);
  input.read(0, value);
  const fit = cellWriterFor(rule, true)({ input, json: new JsonEncoder(input, "relaxed") }, value, out);
  return fit === Fit.exact ? out.bytes.toString("utf8", 0, out.length) : undefined;
}
