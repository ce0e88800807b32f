import { BSON } from "mongodb";
import { expect, it } from "vitest";
import { parseFilter, parseHint, parsePipeline } from "./queries.ts";

const OID = "0123456789abcdef01234567";
const UUID = "00000000-0000-0000-0000-000000000000";

it.each([
  ["9007199254740993", { $numberLong: "9007199254740993" }],
  ["NumberLong(9007199254740993)", { $numberLong: "9007199254740993" }],
  ['Long("5")', { $numberLong: "5" }],
  ["-5", { $numberInt: "-5" }],
  ["1.0", { $numberDouble: "1.0" }],
  ["-Infinity", { $numberDouble: "-Infinity" }],
  ['NumberDecimal("1.50")', { $numberDecimal: "1.50" }],
  [`ObjectId('${OID}')`, { $oid: OID }],
  ['new Date("1970-01-01T01:00:00")', { $date: { $numberLong: "3600000" } }],
  ['{$date: "1970-01-01T01:00:00+01:00"}', { $date: { $numberLong: "0" } }],
  ["/a++[/]\\//xi", { $regularExpression: { pattern: "a++[/]\\/", options: "ix" } }],
  [`UUID("${UUID}")`, { $binary: { base64: "AAAAAAAAAAAAAAAAAAAAAA==", subType: "04" } }],
  ["Timestamp(4294967295, 2)", { $timestamp: { t: 4294967295, i: 2 } }],
  ["MinKey", { $minKey: 1 }],
  ['"\\u00e9\\d\\""', 'é\\d"'],
])("reads %s exactly, in shell syntax and as Extended JSON", (shell, canonical) => {
  const expected = BSON.serialize(BSON.EJSON.deserialize({ a: canonical }, { relaxed: false }));
  expect(BSON.serialize(parseFilter(`{a: ${shell}, /* end */}`))).toEqual(expected);
  expect(BSON.serialize(parseFilter(JSON.stringify({ a: canonical })))).toEqual(expected);
});

it("keeps the order of integer-like names", () => {
  const [stage] = parsePipeline('{$sort: {b: 1, "2": 1}}');
  expect([...(stage?.$sort ?? []).keys()]).toEqual(["b", "2"]);
});

it.each([
  ['[{$out: "x"}]', /only ever read/],
  ["[{a: 1}]", /stage 1/],
  ["[{$match: {a: 1, a: 2}}]", /appears twice/],
  ["[{$match: {a: new Date()}}]", /name a date/],
  ['[{$match: {a: ISODate("2021-02-30")}}]', /real date/],
  ["[{$match: {a: 99999999999999999999}}]", /out of range/],
  ["[{$match: {a: 1 + 1}}]", /expected "," or "}"/],
  ['[{$match: {a: {$regex: "\\bx"}}}]', /backspace/],
  ["[{$match: {a: “x”}}]", /curly quotes/],
  ["[{$match: {", /it ends where/],
  ["[".repeat(1000), /too deeply/],
])("refuses a bad pipeline (%#)", (text, message) => {
  expect(() => parsePipeline(text)).toThrow(message);
});

it("reads a hint as a name or as keys", () => {
  expect(["a_1", '"a_1"', "{a: -1}"].map(parseHint)).toEqual(["a_1", "a_1", { a: -1 }]);
});
