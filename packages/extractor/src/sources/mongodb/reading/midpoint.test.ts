import { parseValue, valueJson } from "@mongo2yb/common/ejson";
import { expect, it } from "vitest";
import { midpoint } from "./midpoint.ts";

const objectId = (hex: string) => `{"$oid":"${hex.padEnd(24, "0")}"}`;

it.each([
  ["1", '{"$numberLong":"4"}', "2.5"],
  [objectId("6500"), objectId("6510"), objectId("6508")],
  ['{"a":"x","n":0}', '{"a":"x","n":10}', '{"a":"x","n":5.0}'],
  ["1", '"1"', undefined],
  ['{"a":1}', '{"b":1}', undefined],
])("between %s and %s", (low, high, middle) => {
  const found = midpoint(parseValue(low), parseValue(high));
  expect(found && valueJson(found)).toBe(middle);
});

it("gives valid text between two strings", () => {
  const middle = JSON.parse(valueJson(midpoint(parseValue('"user-a"'), parseValue('"user-é"'))));
  expect(["user-é", middle, "user-a"].sort()).toEqual(["user-a", middle, "user-é"]);
});
