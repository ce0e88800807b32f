import { createHash } from "node:crypto";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { arbitraryId } from "../../../../test/data/arbitrary-bson.ts";
import { type Field, type Raw, raw, rawDocument } from "../../../../test/data/raw-bson.ts";
import { idTypeOfKey } from "./id-text.ts";
import {
  ByteWriter,
  type IdType,
  idTextOfKey,
  keyOfIdText,
  keyOfValue,
  parseValue,
  writeIdText,
  writeKey,
} from "./index.ts";

const OID = "0123456789abcdef01234567";
const UUID = "01234567-89ab-cdef-0123-456789abcdef";
const UUID_KEY = '{"$binary":{"base64":"ASNFZ4mrze8BI0VniavN7w==","subType":"04"}}';
const MAINS: IdType[] = ["objectId", "integer", "uuid", "string", "other"];

function keyOf(...fields: Field[]): string {
  const out = new ByteWriter(0);
  writeKey(Buffer.concat([Buffer.of(7), rawDocument(fields)]), 1, out);
  return out.toString();
}

function writtenIdText(key: string, main: IdType): string {
  const out = new ByteWriter(0);
  const bytes = Buffer.from(`1${key}1`);
  writeIdText(bytes, 1, bytes.length - 1, main, out);
  return out.toString();
}

describe("keys", () => {
  it.each<[string, Raw[]]>([
    ["1", [raw.int(1), raw.double(1), raw.long(1n), raw.decimal("1.00")]],
    ["0", [raw.double(-0), raw.decimal("-0E+20"), raw.long(0n)]],
    ["-2147483648", [raw.long(-(2n ** 31n)), raw.double(-(2 ** 31))]],
    ['{"$numberLong":"2147483648"}', [raw.long(2n ** 31n), raw.double(2 ** 31)]],
    ['{"$numberLong":"1152921504606846976"}', [raw.double(2 ** 60), raw.long(2n ** 60n), raw.decimal(`${2n ** 60n}`)]],
    ['{"$numberLong":"9007199254740993"}', [raw.long(9007199254740993n), raw.decimal("9007199254740993.0")]],
    ["9223372036854776000.0", [raw.double(2 ** 63), raw.decimal("9223372036854775808")]],
    ['{"$numberDecimal":"9.223372036854776E+18"}', [raw.decimal("9223372036854776000")]],
    ["-2.5", [raw.double(-2.5), raw.decimal("-2.50")]],
    ["0.1", [raw.double(0.1)]],
    ['{"$numberDecimal":"0.1"}', [raw.decimal("0.1"), raw.decimal("0.1000")]],
    ['{"$numberDecimal":"1E-400"}', [raw.decimal("1E-400"), raw.decimal("10E-401")]],
    ['{"$numberDouble":"NaN"}', [raw.double(Number.NaN), raw.decimal("NaN")]],
    ['{"$numberDouble":"-Infinity"}', [raw.double(Number.NEGATIVE_INFINITY), raw.decimal("-Infinity")]],
    ['"a"', [raw.string("a"), raw.symbol("a")]],
  ])("equal ids share the key %s", (key, ids) => {
    for (const id of ids) {
      expect(keyOf(["_id", id])).toBe(key);
      expect(keyOf(["_id", raw.object([["a", raw.array([id])]])])).toBe(`{"a":[${key}]}`);
    }
  });

  it("are the same wherever the id stands, and read back as an equal id", () => {
    const property = fc.property(arbitraryId, (id) => {
      const key = keyOfValue(id);
      expect(keyOf(["_id", id])).toBe(key);
      expect(keyOf(["_ids", raw.null], ["_id", id])).toBe(key);
      expect(keyOfValue(parseValue(key))).toBe(key);
    });
    fc.assert(property, { seed: 1, numRuns: 2000 });
  });

  it("are hashes where there is no id, or no spelling for it", () => {
    const hashKey = (bytes: Buffer): string => `"sha256:${createHash("sha256").update(bytes).digest("hex")}"`;
    const id = raw.object([[Buffer.of(0xff), raw.int(1)]]);
    expect(keyOf()).toBe(hashKey(rawDocument([])));
    expect(keyOf(["a", raw.null])).toBe(hashKey(rawDocument([["a", raw.null]])));
    expect(keyOf(["_id", id])).toBe(hashKey(id.bytes));
  });
});

describe("id texts", () => {
  const TAGGED = undefined;

  it.each<[key: string, type: IdType, amongStrings: string | undefined, amongOthers: string | undefined]>([
    [`{"$oid":"${OID}"}`, "objectId", TAGGED, OID],
    ["-1", "integer", TAGGED, "-1"],
    ['{"$numberLong":"9223372036854775807"}', "integer", TAGGED, "9223372036854775807"],
    [UUID_KEY, "uuid", TAGGED, UUID],
    [UUID_KEY.replace("04", "03"), "legacyUuid", TAGGED, TAGGED],
    ["2.5", "other", TAGGED, TAGGED],
    ["null", "other", TAGGED, TAGGED],
    ['{"$rawString":"Yf8="}', "other", TAGGED, TAGGED],
    ['"1"', "string", "1", TAGGED],
    [`"${OID}"`, "string", OID, TAGGED],
    [`"${UUID}"`, "string", UUID, TAGGED],
    ['"{x"', "string", TAGGED, TAGGED],
    ['"a\\u0000"', "string", TAGGED, TAGGED],
    ...["", "007", "-0", "9223372036854775808", OID.toUpperCase(), 'é"\n', "\\u0000", "null"].map(
      (text): [string, IdType, string, string] => [JSON.stringify(text), "string", text, text],
    ),
  ])("of %s", (key, type, amongStrings, amongOthers) => {
    expect(idTypeOfKey(key)).toBe(type);
    for (const main of MAINS) {
      const text = (main === "string" ? amongStrings : amongOthers) ?? `{"_id":${key}}`;
      expect([idTextOfKey(key, main), writtenIdText(key, main), keyOfIdText(text, main)]).toEqual([text, text, key]);
    }
  });

  it("can be stored, and lead back to their key", () => {
    const property = fc.property(arbitraryId.map(keyOfValue), fc.constantFrom(...MAINS), (key, main) => {
      const text = idTextOfKey(key, main);
      expect(text).not.toContain("\0");
      expect(writtenIdText(key, main)).toBe(text);
      expect(keyOfIdText(text, main)).toBe(key);
    });
    fc.assert(property, { seed: 1, numRuns: 3000 });
  });

  it.each(["{", '{"_id":1}', '{"_id":2.50}', '{"_id": "1"}', '{"_id":"a"}', '{"id":null}', "a\0", "\ud800"])(
    "do not include %j",
    (text) => expect(keyOfIdText(text, "integer")).toBeUndefined(),
  );
});
