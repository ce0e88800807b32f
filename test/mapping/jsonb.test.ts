import { describe, expect, it } from "vitest";
import { raw, rawDocument } from "../data/raw-bson.ts";
import { ScratchTarget } from "./scratch-target.ts";

const target = new ScratchTarget();
const OID = "0123456789abcdef01234567";
const UUID = "00112233-4455-6677-8899-aabbccddeeff";

describe("JSONB mode", () => {
  const document = `{"_id":{"$oid":"${OID}"},"at":{"$date":"2021-01-01T00:00:00.000Z"},"n":{"$numberLong":"9007199254740993"},"d":{"$numberDecimal":"1.50"},"i":5,"f":2.0}`;

  it.each([
    [
      "relaxed",
      `{"$oid": "${OID}"}`,
      '{"$date": "2021-01-01T00:00:00.000Z"}',
      "9007199254740993",
      '{"$numberDecimal": "1.50"}',
      "5",
      "2.0",
    ],
    ["plain", `"${OID}"`, '"2021-01-01T00:00:00.000Z"', "9007199254740993", "1.50", "5", "2.0"],
    [
      "canonical",
      `{"$oid": "${OID}"}`,
      '{"$date": {"$numberLong": "1609459200000"}}',
      '{"$numberLong": "9007199254740993"}',
      '{"$numberDecimal": "1.50"}',
      '{"$numberInt": "5"}',
      '{"$numberDouble": "2.0"}',
    ],
  ])("writes the %s spelling", async (spelling, ...expected) => {
    await target.load([document], { "mapping.json": spelling });
    const [row] = await target.select(
      `SELECT id, doc->'_id' o, doc->'at' t, doc->'n' n, doc->'d' d, doc->'i' i, doc->'f' f FROM t`,
    );
    expect(Object.values(row ?? {})).toEqual([OID, ...expected]);
  });

  it.each(["relaxed", "canonical", "plain"])("stores NUL and invalid UTF-8 as $rawString: %s", async (spelling) => {
    const texts = ["a\0b", "\\u0000", Buffer.of(0x61, 0xff)];
    const sources = texts.map((text, id) =>
      rawDocument([
        ["_id", raw.int(id)],
        ["s", raw.string(text)],
      ]),
    );
    const { notes } = await target.load(sources, { "mapping.json": spelling });
    expect(await target.select("SELECT doc->'s' AS s FROM t ORDER BY id")).toEqual([
      { s: '{"$rawString": "YQBi"}' },
      { s: '"\\\\u0000"' },
      { s: '{"$rawString": "Yf8="}' },
    ]);
    expect(notes).toEqual({ "rawString ": 2 });
  });

  it.each([
    ["UUID", `{"$uuid":"${UUID}"}`, UUID],
    ["BIGINT", '{"$numberLong":"9007199254740993"}', "9007199254740993"],
  ])("sets aside other ids where mapping.idType is %s", async (idType, id, text) => {
    const sources = [id, `"${text}"`, '"007"', "2.5"].map((value) => `{"_id":${value}}`);
    const { setAside, mapper } = await target.load(sources, { "mapping.idType": idType });
    expect(setAside).toEqual([1, 2, 3]);
    expect(await target.select("SELECT id FROM t")).toEqual([{ id: text }]);
    expect(mapper.idOfKey(mapper.keyOfId(text) as string)).toBe(text);
    expect(mapper.idOfKey(`"${text}"`)).toBeUndefined();
  });

  it("fills a user's table, with constants, and leaves its other columns alone", async () => {
    await target.query(
      "CREATE TABLE t (n serial, body json, _id varchar(3) UNIQUE, shop int, at timestamp, note text)",
    );
    const { setAside, layout } = await target.load(['{"_id":"abc"}', '{"_id":"abcd"}'], {
      "mapping.docColumn": "body",
      "table.constantColumns.names": "shop,at",
      "table.constantColumns.values": "7,CURRENT_TIMESTAMP",
    });
    expect([setAside, layout.keyedById]).toEqual([[1], true]);
    expect(await target.select("SELECT _id, body, shop, note, now() - at < '1 min' AS recent FROM t")).toEqual([
      { _id: "abc", body: '{"_id":"abc"}', shop: "7", note: null, recent: "t" },
    ]);
  });
});

describe.each(["JSONB", "FLAT", "RELATIONAL"])("the largest documents in %s mode", (mode) => {
  it("loads 200 levels, 15 MB and 300,000 control characters", async () => {
    let nested = raw.int(1);
    for (let level = 0; level < 199; level++) nested = level % 2 ? raw.array([nested]) : raw.object([["n", nested]]);
    const { setAside } = await target.load(
      [
        rawDocument([
          ["_id", raw.int(1)],
          ["n", nested],
        ]),
        rawDocument([
          ["_id", raw.int(2)],
          ["s", raw.string("x".repeat(15_000_000))],
        ]),
        rawDocument([
          ["_id", raw.int(3)],
          ["s", raw.string("\u0001".repeat(300_000))],
        ]),
      ],
      { "mapping.mode": mode },
    );
    expect(setAside).toEqual([]);
    const lengths = await target.select(`SELECT length(${mode === "JSONB" ? "doc->>'s'" : "s"}) FROM t ORDER BY id`);
    expect(lengths.map(({ length }) => length)).toEqual([null, "15000000", "300000"]);
  });
});
