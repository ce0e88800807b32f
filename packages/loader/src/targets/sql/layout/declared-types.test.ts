import { expect, it } from "vitest";
import { parseType } from "./declared-types.ts";

it.each([
  ["STRING", "text", "text"],
  ["Long", "bigint", "bigint"],
  ["DECIMAL(18, 2)", "numeric(18,2)", "numeric"],
  ["TIMESTAMP", "timestamptz", "timestamptz"],
  ["timestamp(3)  without time zone", "timestamp(3) without time zone", "timestamp without time zone"],
  ["char", "character(1)", "bpchar"],
  ["varchar(3)[]", "character varying(3)[]", "character varying[]"],
  ["ARRAY<DOUBLE>", "double precision[]", "double precision[]"],
])("%s is %s, and is cast to as %s", (text, type, castType) => {
  expect(parseType(text)).toMatchObject({ type, castType });
});

it.each([
  "",
  "mood",
  "text(3)",
  "varchar(0)",
  "numeric(2,3)",
  "text default 1",
  "int); DROP TABLE t; --",
  "text, x int",
])("%j is no type", (text) => {
  expect(parseType(text)).toBeUndefined();
});
