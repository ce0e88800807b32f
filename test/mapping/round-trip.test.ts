import fc from "fast-check";
import { beforeAll, expect, it } from "vitest";
import { arbitraryName, arbitraryNumber, arbitraryText, arbitraryValue } from "../data/arbitrary-bson.ts";
import { type Field, type Raw, raw, rawDocument } from "../data/raw-bson.ts";
import { recordOf } from "./documents.ts";
import { collect, parseExactly, rebuild } from "./rebuild.ts";
import { ScratchTarget } from "./scratch-target.ts";

const target = new ScratchTarget();
// Before release 12, PostgreSQL otherwise rounds the floats that it prints.
beforeAll(() => target.query("SET extra_float_digits = 3"));
const SEED = Number(process.env.SEED ?? 20210101);
const COLLECTIONS = 8;
const DOCUMENTS = 40;

const bytes = (length: number): fc.Arbitrary<Buffer> =>
  fc.uint8Array({ minLength: length, maxLength: length }).map((array) => Buffer.from(array));
const SCALARS: fc.Arbitrary<Raw>[] = [
  fc.integer().map(raw.int),
  fc.double().map(raw.double),
  fc.integer().map((cents) => raw.decimal(`${cents}E-2`)),
  arbitraryNumber,
  arbitraryText.map(raw.string),
  fc.boolean().map(raw.bool),
  fc.bigInt({ min: -(2n ** 48n), max: 2n ** 50n }).map(raw.date),
  bytes(12).map((id) => raw.objectId(id.toString("hex"))),
  bytes(16).map((uuid) => raw.binary(uuid, 4)),
  bytes(5).map((data) => raw.binary(data)),
];

/** Mostly values of one shape, and now and then anything. */
function drifting(usual: fc.Arbitrary<Raw>): fc.Arbitrary<Raw> {
  return fc.oneof({ weight: 25, arbitrary: usual }, arbitraryValue, fc.constant(raw.null));
}

/** A random schema, as the arbitrary of its documents' fields: some missing, some unexpected, in any order. */
function schemas(depth: number): fc.Arbitrary<fc.Arbitrary<Field[]>> {
  const name = arbitraryName.filter((text) => text !== "_id");
  const scalar = fc.constantFrom(...SCALARS);
  const inner = depth === 0 ? scalar : schemas(depth - 1).map((fields) => fields.map(raw.object));
  const arrays = fc.oneof(scalar, inner).map((item) => fc.array(drifting(item), { maxLength: 3 }).map(raw.array));
  return fc.array(fc.tuple(name, fc.oneof(scalar, inner, arrays)), { minLength: 2, maxLength: 6 }).map((shapes) =>
    fc
      .tuple(
        fc.tuple(...shapes.map(([known, shape]) => fc.tuple(fc.constant(known), drifting(shape)))),
        fc.option(fc.tuple(name, arbitraryValue), { freq: 2 }),
      )
      .chain(([usual, stray]) => {
        const fields = [...new Map<string, Raw>(stray ? [...usual, stray] : usual)];
        return fc.shuffledSubarray(fields, { minLength: Math.max(0, fields.length - 1) });
      }),
  );
}

it.each([
  ["JSONB", "relaxed", "sample"],
  ["JSONB", "canonical", "sample"],
  ["FLAT", "relaxed", "sample"],
  ["FLAT", "canonical", "scan"],
  ["RELATIONAL", "relaxed", "sample"],
  ["RELATIONAL", "canonical", "scan"],
] as const)("every value comes back from %s rows (%s, %s)", async (mode, spelling, evidence) => {
  for (const [index, schema] of fc.sample(schemas(2), { numRuns: COLLECTIONS, seed: SEED }).entries()) {
    await target.empty();
    const samples = fc.sample(schema, { numRuns: DOCUMENTS, seed: SEED + index });
    const sources = samples.map((fields, id) => rawDocument([["_id", raw.int(id)], ...fields]));
    const sampling = { evidence, sample: evidence === "scan" ? DOCUMENTS : 1 + 2 * index };
    const { layout } = await target.load(sources, { "mapping.mode": mode, "mapping.json": spelling }, sampling);
    const rebuilt = await rebuild(target, layout);
    for (const [id, source] of sources.entries()) {
      const record = recordOf(source);
      const expected = collect(parseExactly(record.bytes.toString("utf8", record.valueStart)), [], new Map());
      if (mode !== "JSONB") expected.delete('["_id"]');
      expect(rebuilt.get(String(id)), `collection ${index}, document ${id}, SEED=${SEED}`).toEqual(expected);
    }
  }
});
