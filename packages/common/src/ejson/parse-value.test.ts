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
  '{"$numberLong":1.5}',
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

const UUID = "00010203-0405-0607-0809-0a0b0c0d0e0f";
const uuidIn = (hex: string, subtype: number) => raw.binary(Buffer.from(hex, "hex"), subtype);

it.each<[string, Raw]>([
  ['{ "$binary" : "AQI=", "$type" : "80" }', raw.binary(Buffer.of(1, 2), 0x80)],
  ['{"$regex":"a","$options":"i"}', raw.regex("a", "i")],
  ['{"$regex":"a"}', raw.object([["$regex", raw.string("a")]])],
  [
    '{"$$oid":1,"$date":2,"$rawString":3}',
    raw.object([
      ["$$oid", raw.int(1)],
      ["$date", raw.int(2)],
      ["$rawString", raw.int(3)],
    ]),
  ],
  ['{"$date":"2009-04-01T00:00:00.000-0700"}', raw.date(1238569200000n)],
  ['{"$date":-5}', raw.date(-5n)],
  ['{"$date":"2024-02-29T23:59:59.5Z"}', raw.date(1709251199500n)],
  ["100000000000000000000", raw.double(1e20)],
  ["12345678901234567890123", raw.decimal("12345678901234567890123")],
  ["-Infinity", raw.double(Number.NEGATIVE_INFINITY)],
  ["-0", raw.double(-0)],
  ['"\\ud83d\\ude00\\u00E9\\/\t"', raw.string("😀é/\t")],
  [
    "{ /* 1 */ größe: 'a\\'\"', // 2\r list: [1,], }",
    raw.object([
      ["größe", raw.string("a'\"")],
      ["list", raw.array([raw.int(1)])],
    ]),
  ],
  ["NumberLong(9007199254740993)", raw.long(9007199254740993n)],
  ['NumberInt("2")', raw.int(2)],
  ['NumberDecimal("1.50")', raw.decimal("1.50")],
  ['new Date("1970-01-02")', raw.date(86400000n)],
  ['ISODate("1970-01-01T00:00:01.000+0000")', raw.date(1000n)],
  ['BinData(0, "AQI=")', raw.binary(Buffer.of(1, 2), 0)],
  [`UUID("${UUID}")`, uuidIn(UUID.replaceAll("-", ""), 4)],
  [`JUUID("${UUID}")`, uuidIn("07060504030201000f0e0d0c0b0a0908", 3)],
  ["Timestamp(2, 1)", raw.timestamp(2, 1)],
  ["Timestamp({ t: 2, i: 1 })", raw.timestamp(2, 1)],
  ["/a[/]\\/é/im", raw.regex("a[/]\\/é", "im")],
  [
    'DBRef("users", 1)',
    raw.object([
      ["$ref", raw.string("users")],
      ["$id", raw.int(1)],
    ]),
  ],
  ["MinKey", raw.minKey],
  ["1e999", parseValue('{"$numberDecimal":"1E+999"}')],
])("reads %s as other tools write it", (json, value) => {
  expect(parseValue(json, "export")).toEqual(value);
});

it.each([
  'ObjectId("12")',
  "NumberInt(1.5)",
  "constructor()",
  "ISODate()",
  "/open",
  '{"$date":"2021-01-01T00:00:00.0001Z"}',
  "1e9999",
  "/* open",
])("refuses %s from any tool", (json) => expect(() => parseValue(json, "export")).toThrow(SyntaxError));
