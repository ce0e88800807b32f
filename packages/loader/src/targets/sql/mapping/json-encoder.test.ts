import { describe, expect, it } from "vitest";
import { WordWriter } from "../rows/word-writer.ts";
import type { JsonEncoding } from "./contract.ts";
import { JsonEncoder } from "./json-encoder.ts";
import { Scanner } from "./scanner.ts";

function spell(json: string, jsonEncoding: JsonEncoding): string {
  const bytes = Buffer.from(`$\\${json}$\\u0000`);
  const input = new Scanner();
  const out = new WordWriter(0);
  const end = 2 + Buffer.byteLength(json);
  input.open(bytes, end);
  new JsonEncoder(input, jsonEncoding).write(2, end, out);
  return out.toString();
}

const SAME = undefined;
const NUL_CASES: [string, string | undefined][] = [
  ['"$\\"\\\\\\u0000$"', '{"$rawString":"JCJcACQ="}'],
  ['"\\\\u0000"', SAME],
  ['"{\\"$numberLong\\":\\"5\\"}"', SAME],
  ['{"$$numberLong":"5"}', SAME],
];
const CASES: Record<JsonEncoding, [string, string | undefined][]> = {
  relaxed: [
    ['{"$numberLong":"-9223372036854775808"}', "-9223372036854775808"],
    ['{"$date":{"$numberLong":"-1"}}', SAME],
    ['{"$$date":{"$numberLong":"-1"}}', '{"$$date":-1}'],
  ],
  plain: [
    ['{"$date":{"$numberLong":"-1"}}', '"1969-12-31T23:59:59.999Z"'],
    ['{"$date":{"$numberLong":"253402300800000"}}', SAME],
    ['{"$numberDecimal":"1.0E-6175"}', "1.0E-6175"],
    ['{"$numberDecimal":"-0.00"}', SAME],
    ['{"$numberDecimal":"NaN"}', SAME],
  ],
  canonical: [
    ["[-2147483648,1e+21]", '[{"$numberInt":"-2147483648"},{"$numberDouble":"1e+21"}]'],
    ['{"$timestamp":{"t":1,"i":2}}', SAME],
    ['{"$minKey":1}', SAME],
    ['{"$$minKey":1}', '{"$$minKey":{"$numberInt":"1"}}'],
  ],
};

describe.each(Object.keys(CASES) as JsonEncoding[])("the %s spelling", (jsonEncoding) => {
  it.each([...CASES[jsonEncoding], ...NUL_CASES])("of %s", (json, expected) => {
    // Input is read eight bytes at a time, so where a value falls matters.
    for (const padding of ["", "a", "é", "abc", "abcd", "abcde", "abcdef", "abcdefg", "x".repeat(300)]) {
      const twice = (value: string): string => `["${padding}",${value},${value}]`;
      expect(spell(twice(json), jsonEncoding)).toBe(twice(expected ?? json));
    }
  });
});
