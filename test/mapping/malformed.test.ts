import fc from "fast-check";
import { expect, it } from "vitest";
import { createMapper, Unmappable } from "../../packages/loader/src/targets/sql/mapping/index.ts";
import { collectionOf, recordOf } from "./documents.ts";
import { ScratchTarget } from "./scratch-target.ts";

const target = new ScratchTarget();
const DOCUMENT =
  '{"_id":"k","n":{"$numberLong":"5"},"d":{"$numberDecimal":"1E+3"},"f":-1.5e-7,"s":"a\\u0000\\"\\u0001","t":{"$date":"2021-01-01T00:00:00.000Z"},"o":{"b":true,"t":{"$date":{"$numberLong":"-1"}},"y":{"$binary":{"base64":"AQI=","subType":"00"}}},"a":["x",null],"l":[{"i":1}]}';
const PIECES = [
  "",
  "{",
  "}",
  "[",
  "]",
  '"',
  "\\",
  "\\u0000",
  "\\ud800",
  ",",
  ":",
  "$",
  "-",
  "e",
  "9",
  "\0",
  "[".repeat(20_000),
];

it.each([
  ["JSONB", "relaxed"],
  ["JSONB", "plain"],
  ["JSONB", "canonical"],
  ["FLAT", "plain"],
  ["RELATIONAL", "canonical"],
])("a damaged record gives whole rows or none in %s mode (%s)", async (mode, spelling) => {
  const [layout] = await target.plan([collectionOf([DOCUMENT])], { "mapping.mode": mode, "mapping.json": spelling });
  const mapper = createMapper(layout as NonNullable<typeof layout>);
  const whole = recordOf(DOCUMENT);
  const rows = mapper.newRows(0);
  const state = (): string[] => rows.map((buffer) => buffer.copyPayload().data.toString("latin1"));
  mapper.map(whole, rows);
  const undamaged = state();
  const edit = fc.tuple(fc.nat(whole.valueEnd), fc.constantFrom(0, 1, 2, 9, 1000), fc.constantFrom(...PIECES));

  for (const edits of fc.sample(fc.array(edit, { minLength: 1, maxLength: 3 }), { numRuns: 4000, seed: 1 })) {
    const text = edits.reduce(
      (json, [at, cut, piece]) => json.slice(0, at) + piece + json.slice(at + cut),
      whole.bytes.toString(),
    );
    const bytes = Buffer.from(text.padEnd(whole.keyEnd));
    for (const buffer of rows) buffer.clear();
    try {
      mapper.map({ ...whole, bytes, valueEnd: bytes.length }, rows);
    } catch (error) {
      if (!(error instanceof Unmappable)) throw new Error(`Failed on ${text}`, { cause: error });
      expect(rows.map((buffer) => buffer.byteLength + buffer.rowCount)).toEqual(rows.map(() => 0));
    }
    for (const buffer of rows) {
      buffer.columnArrays();
      buffer.clear();
    }
    // Nothing of the damaged record may reach the next.
    mapper.map(whole, rows);
    expect(state()).toEqual(undamaged);
  }
});
