import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { arbitraryDouble } from "../../../../test/data/arbitrary-bson.ts";
import { type Field, type Raw, raw, rawDocument } from "../../../../test/data/raw-bson.ts";
import type { CollectionProfile, PathProfile } from "../job/profile.ts";
import { mainIdType, Profiler } from "./index.ts";

function profileOf(documents: Field[][]): CollectionProfile {
  const profiler = new Profiler();
  for (const fields of documents) profiler.add(Buffer.concat([Buffer.of(9), rawDocument(fields)]), 1);
  return profiler.finish("scan", []);
}

const field = (path: PathProfile | undefined, name: string): PathProfile | undefined =>
  path?.fields?.find((candidate) => candidate.name === name);
const pathOf = (...values: Raw[]): PathProfile | undefined =>
  field(profileOf(values.map((value) => [["v", value]])).root, "v");
const times = <Item>(length: number, item: (index: number) => Item): Item[] =>
  Array.from({ length }, (_, index) => item(index));
const pathCount = (path: PathProfile): number =>
  [...(path.fields ?? []), ...(path.items ? [path.items] : [])].reduce((sum, child) => sum + pathCount(child), 1);

describe("a profile", () => {
  it("counts types by path, with fields in the order first seen", () => {
    const first: Field[] = [
      ["b", raw.array([raw.object([["$oid", raw.null]]), raw.minKey, raw.maxKey])],
      ["é", raw.binary(Buffer.alloc(16), 4)],
    ];
    const second: Field[] = [
      ["é", raw.binary(Buffer.alloc(15), 4)],
      [Buffer.of(0xff), raw.null],
      ["b", raw.array([])],
    ];
    expect(profileOf([first, second])).toEqual({
      evidence: "scan",
      documents: 2,
      largestDocumentBytes: rawDocument(first).length,
      indexes: [],
      root: {
        types: { object: 2 },
        fields: [
          {
            name: "b",
            types: { array: 2 },
            items: { types: { object: 1, minKey: 1, maxKey: 1 }, fields: [{ name: "$oid", types: { null: 1 } }] },
          },
          { name: "é", types: { uuid: 1, binData: 1 }, binarySubtypes: { 4: 1 } },
        ],
      },
    });
  });

  it.each([
    [[raw.int(0)], 1, 0],
    [[raw.int(999), raw.int(-1000)], 4, 0],
    [[raw.long(10n ** 18n - 1n)], 18, 0],
    [[raw.long(10n ** 18n - 1n), raw.long(-(10n ** 18n))], 19, 0],
    [[raw.double(0.5), raw.double(12.125), raw.double(3)], 2, 3],
    [[raw.double(1.5e-7), raw.double(1e21)], 22, 8],
    [[raw.decimal("1.50"), raw.decimal("1.2E+5"), raw.decimal("0E+30")], 6, 2],
  ])("finds the most digits, case %#", (values, whole, scale) => {
    expect(pathOf(...values)).toMatchObject({ digits: { whole, scale } });
  });

  it("finds as many digits in doubles together as in each alone", () => {
    const finite = arbitraryDouble.filter(Number.isFinite).map(raw.double);
    const property = fc.property(fc.array(finite, { minLength: 1 }), (values) => {
      const most = (part: "whole" | "scale"): number => Math.max(...values.map((v) => pathOf(v)?.digits?.[part] ?? -1));
      expect(pathOf(...values)?.digits).toEqual({ whole: most("whole"), scale: most("scale") });
    });
    fc.assert(property, { seed: 1, numRuns: 500 });
  });

  it("notes NaN, infinities and negative zero", () => {
    for (const text of ["NaN", "-Infinity", "-0.0"]) {
      expect(pathOf(raw.int(1), raw.double(Number(text)))?.specialNumbers).toBe(true);
      expect(pathOf(raw.decimal(text))?.specialNumbers).toBe(true);
    }
    expect(pathOf(raw.double(0), raw.double(-0.5))?.specialNumbers).toBeUndefined();
  });
});

describe("the bounds of a profile", () => {
  const entry = raw.object(times(12, (index) => [`f${index}`, raw.array([raw.int(1)])]));
  const maps: Record<string, (index: number) => Field[]> = {
    "a map of scalars": (index) => [["map", raw.object([[`k${index}`, raw.int(1)]])]],
    "a map of documents": (index) => [["map", raw.array([raw.object([[`k${index}`, entry]])])]],
    "a map of maps": (index) => [["map", raw.object([[`k${index % 30}`, raw.object([[`k${index}`, entry]])]])]],
    "twenty maps": (index) => times(20, (map) => [`map${map}`, raw.object([[`k${index}`, raw.int(1)]])]),
    "long names": (index) => times(5, (map) => [`map${map}`, raw.object([[`${index}`.padEnd(index), raw.null]])]),
  };

  it.each(Object.entries(maps))("leave room for the siblings of %s", (_, mapFields) => {
    const late: Field = ["late", raw.object(times(40, (index) => [`f${index}`, raw.int(1)]))];
    const { root } = profileOf([...times(1500, (index): Field[] => [...mapFields(index), ["z", raw.null]]), [late]]);
    expect(root.moreFields).toBeUndefined();
    expect(field(root, "z")?.types).toEqual({ null: 1500 });
    expect(field(root, "late")?.fields).toHaveLength(40);
    expect(pathCount(root)).toBeLessThanOrEqual(5000);
    expect(JSON.stringify(root)).toContain('"moreFields":true');
    expect(JSON.stringify(root).length).toBeLessThan(700_000);
  });

  it("hold within one document whose top level is a map", () => {
    const { root } = profileOf([[["_id", raw.int(1)], ...times(3000, (index): Field => [`k${index}`, entry])]]);
    expect(root.moreFields).toBe(true);
    expect(field(root, "_id")).toBeDefined();
    expect(pathCount(root)).toBeLessThanOrEqual(5000);
  });

  it("stop at a depth of 32", () => {
    const deep = times(200, () => 0).reduce((inner) => raw.object([["v", inner]]), raw.null);
    expect(pathCount(pathOf(deep) as PathProfile)).toBe(32);
    expect(JSON.stringify(pathOf(deep))).toContain('"moreFields":true');
  });
});

it.each([
  ["objectId", []],
  ["integer", [raw.int(1), raw.long(2n), raw.double(3), raw.string("a"), raw.string("b")]],
  ["string", [raw.int(1), raw.string("a"), raw.symbol("b")]],
  ["uuid", [raw.binary(Buffer.alloc(16), 4)]],
  ["other", [raw.double(2.5), raw.object([]), raw.int(1)]],
])("the main id type is the commonest: %s", (type, ids) => {
  expect(mainIdType(profileOf(ids.map((id) => [["_id", id]])))).toBe(type);
});
