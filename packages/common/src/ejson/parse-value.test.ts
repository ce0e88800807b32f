import { expect, it } from "vitest";
import { type Raw, raw, rawDocument } from "../../../../test/data/raw-bson.ts";
import { elements, findValue, parseValue } from "./index.ts";

it.each<[string, Raw]>([
  [" 2147483648 ", raw.long(2147483648n)],
  ["9007199254740993", raw.long(9007199254740993n)],
  ["1E2", raw.double(100)],
  ['{"$numberInt":"-1"}', raw.int(-1)],
  ['{ "$numberDouble" : "1.0" }', raw.double(1)],
  ['{"$numberDecimal":"1E+6144"}', raw.decimal("1E+6144")],
  ['{"$numberDecimal":"10E-6177"}', raw.decimal("1E-6176")],
  ['{"$numberDecimal":"0E+9999"}', raw.decimal("0E+6111")],
  ['{"$date":"1970-01-01T01:00:00+01:00"}', raw.date(0n)],
  ['{"$date":{"$numberLong":"5"}}', raw.date(5n)],
  ['{"$uuid":"00000000-0000-0000-0000-000000000000"}', raw.binary(Buffer.alloc(16), 4)],
  ['{"$scope":{},"$code":"f"}', raw.codeWithScope("f", [])],
  ['{"$timestamp":{"i":1,"t":2}}', raw.timestamp(2, 1)],
])("reads %s", (json, value) => {
  expect(parseValue(json)).toEqual(value);
});

it.each([
  "",
  "01",
  "1 2",
  "[1,]",
  "[,1]",
  '{"a":1,}',
  '{"a" 1}',
  '"open',
  '"\\x"',
  '"\\ud800"',
  '{"a\\u0000":1}',
  "9223372036854775808",
  "1e999",
  '{"$oid":"12"}',
  '{"$numberLong":"1","more":1}',
  '{"$numberLong":1}',
  '{"$numberInt":"2147483648"}',
  '{"$numberDouble":"0x10"}',
  '{"$numberDecimal":"1.0000000000000000000000000000000001"}',
  '{"$numberDecimal":"1E+6145"}',
  '{"$numberDecimal":"1E-6177"}',
  '{"$date":"2021-02-30T00:00:00Z"}',
  '{"$date":"2021-01-01T00:00:00"}',
  '{"$binary":{"base64":"!","subType":"00"}}',
  '{"$timestamp":{"t":-1,"i":0}}',
])("refuses %s", (json) => {
  expect(() => parseValue(json)).toThrow(SyntaxError);
});

it("keeps the order of fields, which can then be found", () => {
  const { bytes } = parseValue('{"é":{"$regularExpression":{"pattern":"a","options":""}},"2":{},"1":true}');
  expect(Array.from(elements(bytes, 0), ({ name }) => name)).toEqual(["é", "2", "1"]);
  expect(findValue(bytes, 0, "é")).toEqual(raw.regex("a"));
  expect(findValue(bytes, 0, "1")).toEqual(raw.bool(true));
  expect(findValue(rawDocument([]), 0, "")).toBeUndefined();
});
