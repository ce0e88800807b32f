import { isUtf8 } from "node:buffer";
import { BSON, Decimal128, EJSON } from "bson";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import {
  arbitraryDecimalText,
  arbitraryDocument,
  arbitraryDouble,
  arbitraryInvalidText,
  arbitraryName,
  arbitraryText,
  arbitraryValue,
} from "../../../../test/data/arbitrary-bson.ts";
import { type Field, type Raw, raw, rawDocument } from "../../../../test/data/raw-bson.ts";
import { largeDocument, order, tinyDocument } from "../../../../test/data/workloads.ts";
import { ByteWriter, escapeName, type Flaw, parseValue, unescapeName, valueJson, writeDocumentJson } from "./index.ts";

const OID = "0123456789abcdef01234567";
const BAD = Buffer.of(0x61, 0xff);

/** Starts with a full writer, and a document that ends its buffer, so that no bound has slack. */
function convert(document: Buffer): { json: string; flaw: Flaw } {
  const out = new ByteWriter(1);
  out.writeText(">");
  const flaw = writeDocumentJson(Buffer.concat([Buffer.of(1, 2, 3), document]), 3, out);
  return { json: out.toString().slice(1), flaw };
}

function check<Value>(arbitrary: fc.Arbitrary<Value>, holds: (value: Value) => void, numRuns = 2000): void {
  // What `expect` returns would count as a failure.
  const property = fc.property(arbitrary, (value) => void holds(value));
  fc.assert(property, { seed: 1, numRuns });
}

describe("spelling", { timeout: 60_000 }, () => {
  it.each<[Raw, string]>([
    [raw.int(-(2 ** 31)), "-2147483648"],
    [raw.long(5n), '{"$numberLong":"5"}'],
    [raw.long(-(2n ** 63n)), '{"$numberLong":"-9223372036854775808"}'],
    [raw.double(0), "0.0"],
    [raw.double(100), "100.0"],
    [raw.double(1e21), "1e+21"],
    [raw.double(-0), '{"$numberDouble":"-0.0"}'],
    [raw.double(Number.NaN), '{"$numberDouble":"NaN"}'],
    [raw.double(Number.NEGATIVE_INFINITY), '{"$numberDouble":"-Infinity"}'],
    [raw.decimal("1.50"), '{"$numberDecimal":"1.50"}'],
    [raw.date(1609459200000n), '{"$date":"2021-01-01T00:00:00.000Z"}'],
    [raw.date(-1n), '{"$date":{"$numberLong":"-1"}}'],
    [raw.date(253402300800000n), '{"$date":{"$numberLong":"253402300800000"}}'],
    [raw.date(2n ** 63n - 1n), '{"$date":{"$numberLong":"9223372036854775807"}}'],
    [raw.string("a\0b"), '"a\\u0000b"'],
    [raw.string(BAD), '{"$rawString":"Yf8="}'],
    [raw.objectId(OID), `{"$oid":"${OID}"}`],
    [raw.binary(Buffer.of(255, 255), 2), '{"$binary":{"base64":"//8=","subType":"02"}}'],
    [raw.regex("a++", "x"), '{"$regularExpression":{"pattern":"a++","options":"x"}}'],
    [raw.timestamp(2 ** 32 - 1, 2), '{"$timestamp":{"t":4294967295,"i":2}}'],
    [raw.dbPointer("c", OID), `{"$dbPointer":{"$ref":"c","$id":{"$oid":"${OID}"}}}`],
    [raw.codeWithScope("f", [["x", raw.undefined]]), '{"$code":"f","$scope":{"x":{"$undefined":true}}}'],
    [raw.array([raw.symbol("s"), raw.code("f"), raw.minKey]), '[{"$symbol":"s"},{"$code":"f"},{"$minKey":1}]'],
    [raw.array([raw.array([]), raw.object([]), raw.null, raw.bool(false)]), "[[],{},null,false]"],
    [raw.object([["$numberLong", raw.string("7")]]), '{"$$numberLong":"7"}'],
    [raw.object([["$$oid", raw.object([["$ref", raw.maxKey]])]]), '{"$$$oid":{"$ref":{"$maxKey":1}}}'],
  ])("case %# is exact and reads back", (value, json) => {
    expect(convert(rawDocument([["v", value]]))).toEqual({ json: `{"v":${json}}`, flaw: "none" });
    expect(parseValue(json)).toEqual(value);
  });

  it("writes strings and names as JSON.stringify does", () => {
    check(fc.tuple(arbitraryName, arbitraryText), ([name, text]) => {
      const json = `{${JSON.stringify(escapeName(name))}:${JSON.stringify(text)}}`;
      expect(convert(rawDocument([[name, raw.string(text)]])).json).toBe(json);
      expect(unescapeName(escapeName(name))).toBe(name);
    });
  });

  it("agrees with Node on what is UTF-8", () => {
    const edges = fc.constantFrom(...Buffer.from("00417f808f909fa0bfc0c1c2dfe0edeff0f4f5", "hex"));
    const bytes = fc.array(edges, { maxLength: 4 }).map((array) => Buffer.from(array));
    check(
      fc.oneof({ weight: 20, arbitrary: bytes }, arbitraryInvalidText),
      (text) => expect(valueJson(raw.string(text)).startsWith('"')).toBe(isUtf8(text)),
      20_000,
    );
  });

  it("writes doubles as String does", () => {
    const ordinary = arbitraryDouble.filter((value) => Number.isFinite(value) && value !== 0);
    check(ordinary, (v) => expect(valueJson(raw.double(v))).toBe(/[.e]/.test(`${v}`) ? `${v}` : `${v}.0`), 20_000);
  });

  it("writes integers, decimals and dates as BigInt, the bson library and Date do", () => {
    const longs = fc
      .integer({ min: 1, max: 63 })
      .chain((bits) => fc.bigInt(-(2n ** BigInt(bits)), 2n ** BigInt(bits) - 1n));
    check(longs, (long) => expect(valueJson(raw.long(long))).toBe(`{"$numberLong":"${long}"}`));
    check(arbitraryDecimalText, (text) => {
      expect(valueJson(raw.decimal(text))).toBe(`{"$numberDecimal":"${Decimal128.fromString(text)}"}`);
    });
    check(fc.date({ min: new Date(0), max: new Date(253402300799999), noInvalidDate: true }), (date) => {
      expect(valueJson(raw.date(BigInt(date.getTime())))).toBe(`{"$date":"${date.toISOString()}"}`);
    });
  });
});

describe("round trips", { timeout: 60_000 }, () => {
  it("gives JSON that reads back as the same bytes", () => {
    check(arbitraryDocument, (document) => {
      const { json, flaw } = convert(document);
      expect(flaw).toBe("none");
      expect(JSON.parse(json)).toHaveProperty("_id");
      expect(parseValue(json).bytes.toString("hex")).toBe(document.toString("hex"));
    });
  });

  it("gives JSON that the bson library reads as it reads the bytes", () => {
    // The library has no `$rawString` or escaped names, alters references and far dates, and guesses bare numbers' types.
    const beyondTheLibrary =
      /\$raw|"\$\$|"\$ref|_bsontype|__proto__|constructor|\$undefined|\$date":\{"\$numberLong":"-?\d{16}/;
    const canonical = (value: unknown): string => EJSON.stringify(value, { relaxed: false });
    check(arbitraryValue, (value) => {
      const document = rawDocument([["v", value]]);
      const { json } = convert(document);
      fc.pre(!beyondTheLibrary.test(json));
      const typed = json.replace(/"(?:[^"\\]|\\.)*"|-?\d+(?:\.\d+(?:e[+-]\d+)?|e[+-]\d+)/g, (token) =>
        token.startsWith('"') ? token : `{"$numberDouble":"${token}"}`,
      );
      const stored = BSON.deserialize(document, { promoteValues: false, promoteLongs: false, bsonRegExp: true });
      expect(canonical(EJSON.parse(typed, { relaxed: false }))).toBe(canonical(stored));
      expect(parseValue(canonical(stored)).bytes.length).toBe(document.length);
    });
  });

  it.each([order, tinyDocument, largeDocument])("carries the workload %o", (make) => {
    const document = Buffer.from(BSON.serialize(make(7)));
    expect(parseValue(convert(document).json).bytes.equals(document)).toBe(true);
  });

  it.each<[string, () => Raw]>([
    ["a 16 MB string", () => raw.string("0123456é".repeat(1_800_000))],
    ["300,000 control characters", () => raw.string("\u0001".repeat(300_000))],
    ["a large binary", () => raw.binary(Buffer.alloc(1_000_001, 0xfe))],
    [
      "a long name",
      () => raw.object([["\u0001n".repeat(50_000), raw.decimal("-1.234567890123456789012345678901234E-999")]]),
    ],
    ["200 levels", () => Array.from({ length: 100 }).reduce<Raw>((v) => raw.object([["a", raw.array([v])]]), raw.null)],
  ])("carries %s", (_, make) => {
    const document = rawDocument([["v", make()]]);
    expect(parseValue(convert(document).json).bytes.equals(document)).toBe(true);
  });
});

describe("flaws", { timeout: 60_000 }, () => {
  it("reports a repeated name at any level, and still writes both", () => {
    check(fc.tuple(fc.array(arbitraryName), fc.boolean()), ([names, nested]) => {
      const fields = names.map((name): Field => [name, nested ? raw.object([[name, raw.null]]) : raw.null]);
      const document = rawDocument(nested ? [["a", raw.array([raw.object(fields)])]] : fields);
      const { json, flaw } = convert(document);
      expect(flaw).toBe(new Set(names).size < names.length ? "duplicateField" : "none");
      expect(parseValue(json).bytes.equals(document)).toBe(true);
    });
  });

  it.each([2047, 2048, 2049, 100_000])("finds one repeat among %i names", (length) => {
    const fields = Array.from({ length }, (_, index): Field => [`k${index}`, raw.null]);
    expect(convert(rawDocument(fields)).flaw).toBe("none");
    expect(convert(rawDocument([...fields, ["k0", raw.null]])).flaw).toBe("duplicateField");
  });

  it.each([
    raw.object([[BAD, raw.null]]),
    raw.regex(BAD),
    raw.regex("a", BAD),
    raw.code(BAD),
    raw.symbol(BAD),
    raw.dbPointer(BAD, OID),
    raw.codeWithScope("f", [[BAD, raw.null]]),
  ])("keeps the bytes of text with no spelling, case %#", (value) => {
    const document = rawDocument([["v", value]]);
    expect(convert(document)).toEqual({ json: `{"$rawBson":"${document.toString("base64")}"}`, flaw: "invalidText" });
    expect(parseValue(valueJson(value))).toEqual(value);
  });

  it("throws on a type that BSON does not have", () => {
    expect(() => convert(rawDocument([["v", { type: 0x42, bytes: Buffer.alloc(0) }]]))).toThrow("unknown type 66");
  });
});
