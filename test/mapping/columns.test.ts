import { Failure } from "@mongo2yb/common/runtime";
import { describe, expect, it } from "vitest";
import { createTableStatements } from "../../packages/loader/src/targets/sql/schema/index.ts";
import { collectionOf } from "./documents.ts";
import { columnsOf, ScratchTarget } from "./scratch-target.ts";

const target = new ScratchTarget();
const FLAT = { "mapping.mode": "FLAT" };
const RELATIONAL = { "mapping.mode": "RELATIONAL" };

/** One document for each value, with the ids 0, 1, 2 and so on. */
function withValues(...values: string[]): string[] {
  return values.map((value, id) => `{"_id":${id},"v":${value}}`);
}

async function valuesIn(column: string): Promise<(string | null | undefined)[]> {
  return (await target.select(`SELECT ${column} AS v FROM t ORDER BY id::int`)).map(({ v }) => v);
}

describe("names", () => {
  const lookAlikes = '"":1,"a.b":2,"a":{"b":3},"a_b":4';

  it("keeps look-alike fields apart in columns", async () => {
    await target.load([`{"_id":1,${lookAlikes}}`], RELATIONAL);
    expect(await target.select("SELECT * FROM t")).toEqual([
      { id: "1", field: "1", a_b_3: "2", a_b_2: "3", a_b: "4", _extra: null },
    ]);
  });

  it("keeps them apart in _extra, in child tables too", async () => {
    const known = '"a":{"x":0}';
    await target.load(
      [`{"_id":1,${known},"l":[{${known}}]}`, `{"_id":2,${lookAlikes},"l":[{${lookAlikes}}]}`],
      RELATIONAL,
      { sample: 1 },
    );
    const expected = [{ _extra: '{"": 1, "a": {"b": 3}, "a.b": 2, "a_b": 4}' }];
    expect(await target.select("SELECT _extra FROM t WHERE id = '2'")).toEqual(expected);
    expect(await target.select("SELECT _extra FROM t_l WHERE parent_id = '2'")).toEqual(expected);
  });

  it("gives distinct, valid columns whatever the order of the fields", async () => {
    const long = "x".repeat(63);
    const names = [
      "Name",
      "name",
      "a-b",
      'q"',
      "order",
      "xmin",
      "id",
      "_extra",
      "2020",
      "größe",
      `${long}a`,
      `${long}b`,
    ];
    const document = (order: string[]): string => `{"_id":1,${order.map((name) => `${JSON.stringify(name)}:1`)}}`;
    const [reversed] = await target.plan([collectionOf([document(names.toReversed())])], FLAT);
    const { layout } = await target.load([document(names)], FLAT);
    expect(Object.keys((await target.select("SELECT * FROM t"))[0] ?? {})).toEqual([
      ...["id", "name_2", "name", "a_b", "q", "order", "xmin_field", "id_field", "extra", "_2020", "größe"],
      expect.stringMatching(/^x{54}_[0-9a-f]{8}$/),
      expect.stringMatching(/^x{54}_[0-9a-f]{8}$/),
      "_extra",
    ]);
    expect(reversed?.tables[0].columns).toEqual(expect.arrayContaining(layout.tables[0].columns));
  });

  it("gives each collection and array a table of its own", async () => {
    const long = "é".repeat(40);
    const collections = ["a", "a.b", "a_b", `${long}1`, `${long}2`].map((name) =>
      collectionOf(['{"_id":1,"b":[{"c":1}]}'], { name }),
    );
    const layouts = await target.plan(collections, RELATIONAL);
    const statements = layouts.flatMap((layout, index) =>
      createTableStatements(layout, collections[index] as (typeof collections)[0], target.engine),
    );
    for (const { sql } of statements) await target.query(sql);
    expect(statements.map(({ table }) => table.name).slice(0, 6)).toEqual([
      "a",
      "a__b",
      "a.b",
      "a.b_b",
      "a_b",
      "a_b_b",
    ]);
    await expect(target.plan(collections, { "table.target.table": "one" })).rejects.toThrow(/another collection/);
  });
});

describe("types", () => {
  const document = `{"_id":1,"i":1,"l":{"$numberLong":"5"},"f":1.5,"d":{"$numberDecimal":"12.50"},"s":"a","b":true,"t":{"$date":"2021-01-01T00:00:00.000Z"},"u":{"$uuid":"00112233-4455-6677-8899-aabbccddeeff"},"y":{"$binary":{"base64":"AQI=","subType":"00"}},"a":["x"],"n":null}`;
  const rest = ["s text", "b boolean", "t timestamptz", "u uuid", "y bytea"];

  it("leaves headroom after a sample", async () => {
    const { layout } = await target.load([document], FLAT);
    const numbers = ["i bigint", "l bigint", "f double precision", "d numeric"];
    expect(columnsOf(layout.tables[0])).toEqual(["id text", ...numbers, ...rest, "a jsonb", "n jsonb", "_extra jsonb"]);
  });

  it("is exact after a scan", async () => {
    const { layout } = await target.load([document], RELATIONAL, { evidence: "scan" });
    const numbers = ["i integer", "l bigint", "f double precision", "d numeric(4,2)"];
    expect(columnsOf(layout.tables[0])).toEqual([
      "id text",
      ...numbers,
      ...rest,
      "a text[]",
      "n jsonb",
      "_extra jsonb",
    ]);
  });

  it("writes NaN, infinities and negative zero natively", async () => {
    await target.load(withValues(...["NaN", "-Infinity", "-0.0"].map((text) => `{"$numberDouble":"${text}"}`)), FLAT);
    expect(await valuesIn("v")).toEqual(["NaN", "-Infinity", "-0"]);
  });

  it("writes a decimal NaN natively where the engine has one", async () => {
    await target.load(withValues('{"$numberDecimal":"NaN"}', '{"$numberDecimal":"-0"}'), FLAT);
    const nan = target.engine.kind === "postgresql" ? "NaN" : '{"v": {"$numberDecimal": "NaN"}}';
    expect(await valuesIn("coalesce(v::text, _extra::text)")).toEqual([nan, '{"v": {"$numberDecimal": "-0"}}']);
  });

  it("writes far dates exactly, or as misfits", async () => {
    const times = ["-62167219200000", "-1", "253402300800000", "9223372036854775807"];
    await target.load(withValues(...times.map((time) => `{"$date":{"$numberLong":"${time}"}}`)), FLAT);
    expect(await valuesIn("coalesce(v::text, _extra::text)")).toEqual([
      "0001-01-01 00:00:00+00 BC",
      "1969-12-31 23:59:59.999+00",
      "10000-01-01 00:00:00+00",
      '{"v": {"$date": {"$numberLong": "9223372036854775807"}}}',
    ]);
  });

  it("leaves awkward strings unchanged, in arrays too", async () => {
    const texts = ['"', "\\", "\t", "\n", "\r", "\\N", "\\.", "", "NULL", "\\u0000", "{a,b}", " "];
    const sources = texts.map((text, _id) => JSON.stringify({ _id, v: text, a: [text, null] }));
    await target.load(sources, RELATIONAL);
    expect(await valuesIn("v")).toEqual(texts);
    expect(await valuesIn("a[1]")).toEqual(texts);
    expect(await valuesIn("a[2]")).toEqual(texts.map(() => null));
  });

  it("tells a sub-document named like a wrapper from the type", async () => {
    await target.load(withValues('{"$numberLong":"7"}', '{"$$numberLong":"7"}', '"a\\u0000b"'), FLAT, { sample: 1 });
    expect(await valuesIn("coalesce(v::text, _extra::text)")).toEqual([
      "7",
      '{"v": {"$$numberLong": "7"}}',
      '{"v": {"$rawString": "YQBi"}}',
    ]);
  });

  it("keeps an empty array in a JSONB column", async () => {
    await target.load(withValues("[]"), FLAT);
    expect(await valuesIn("v")).toEqual(["[]"]);
  });

  it("parses and rounds for a declared type, and counts the rounding", async () => {
    const { notes } = await target.load(withValues("1.005", '"2.5"', "3", '"x"', "1e16"), {
      ...FLAT,
      "table.typeMapping.v": "DECIMAL(18,2)",
    });
    expect(await valuesIn("v")).toEqual(["1.01", "2.50", "3.00", null, null]);
    expect(notes).toEqual({ "rounded v": 1, "misfit v": 2 });
  });
});

describe("what does not fit", () => {
  const drifting = ['{"_id":0,"v":[1]}', '{"_id":1,"v":1,"late":true}'];

  it("goes to _extra and is counted", async () => {
    const { notes } = await target.load(drifting, RELATIONAL, { sample: 1 });
    expect(await valuesIn("_extra")).toEqual([null, '{"v": 1, "late": true}']);
    expect(notes).toEqual({ "misfit v": 1, "unforeseen late": 1 });
  });

  it("sets the document aside, child rows and all", async () => {
    const sources = ['{"_id":0,"l":[{"a":1}],"v":1}', '{"_id":1,"l":[{"a":2}],"v":"x"}'];
    const { setAside } = await target.load(
      sources,
      { ...RELATIONAL, "mapping.onMisfit": "dead-letter" },
      { sample: 1 },
    );
    expect(setAside).toEqual([1]);
    expect(await target.select("SELECT a FROM t_l")).toEqual([{ a: "1" }]);
  });

  it("stops the load", async () => {
    await expect(target.load(drifting, { ...FLAT, "mapping.onMisfit": "fail" }, { sample: 1 })).rejects.toThrow(
      Failure,
    );
  });

  it("keeps the place of an array element that is no sub-document", async () => {
    await target.load(withValues('[{"a":1}]', '[5,null,{"a":2}]'), RELATIONAL, { sample: 1 });
    expect(await target.select("SELECT position, a, _extra FROM t_v WHERE parent_id = '1' ORDER BY 1")).toEqual([
      { position: "0", a: null, _extra: "5" },
      { position: "1", a: null, _extra: "null" },
      { position: "2", a: "2", _extra: null },
    ]);
  });
});

describe("limits", () => {
  it("makes no columns of thousands of rare keys, and bounds the notes", async () => {
    const sources = Array.from({ length: 6000 }, (_, id) => `{"_id":${id},"v":1,"k${id}":1,"map":{"u${id}":1}}`);
    const { layout, notes } = await target.load(sources, RELATIONAL);
    expect(columnsOf(layout.tables[0])).toEqual(["id text", "v bigint", "map jsonb", "_extra jsonb"]);
    expect(Object.keys(notes).length).toBeLessThan(300);
    expect(await target.select("SELECT count(*) FROM t WHERE _extra ? ('k' || id)")).toEqual([{ count: "6000" }]);
  });

  it("keeps a row within the page however many fields a document has", async () => {
    const fields = Array.from({ length: 2000 }, (_, index) => `"f${index}":"${"s".repeat(23)}"`);
    expect((await target.load([`{"_id":1,${fields}}`], FLAT)).setAside).toEqual([]);
  });

  it("inserts more cells than a statement takes parameters", async () => {
    const fields = Array.from({ length: 64 }, (_, index) => `"f${index}":${index}`);
    await target.load(
      Array.from({ length: 1024 }, (_, id) => `{"_id":${id},${fields}}`),
      FLAT,
    );
    expect(await target.select("SELECT sum(f63) FROM t")).toEqual([{ sum: String(63 * 1024) }]);
  });
});

describe("settings", () => {
  const order = '{"_id":1,"netAmount":2,"customer":{"city":"Oslo","zip":"1"},"items":[{"sku":"a","parts":[{"n":1}]}]}';

  it("maps dotted paths, keys and fields that the profile lacks", async () => {
    const { layout } = await target.load(
      [order, '{"_id":2,"netAmount":3,"addedLater":"2021-02-03","other":4}', '{"_id":3}'],
      {
        ...FLAT,
        "table.columnMapping._id": "key",
        "table.columnMapping.customer.city": "city",
        "table.columnMapping.other": "another",
        "table.typeMapping.added_later": "DATE",
        "table.primaryKey": "netAmount",
      },
      { sample: 1 },
    );
    expect([layout.tables[0].keyColumns, layout.keyedById]).toEqual([["net_amount"], false]);
    expect(
      await target.select("SELECT key, city, customer->>'zip' zip, another, added_later, _extra FROM t ORDER BY 1"),
    ).toEqual([
      { key: "1", city: "Oslo", zip: "1", another: null, added_later: null, _extra: null },
      { key: "2", city: null, zip: null, another: "4", added_later: "2021-02-03", _extra: null },
    ]);
  });

  it("makes only the declared columns when the type check is skipped", async () => {
    const { layout } = await target.load([order], {
      ...FLAT,
      "mapping.typeCheck": "skip",
      "table.typeMapping.net_amount": "INT",
    });
    expect(columnsOf(layout.tables[0])).toEqual(["id text", "net_amount integer", "_extra jsonb"]);
    expect(await valuesIn("net_amount")).toEqual(["2"]);
  });

  it("applies to child tables, and can keep a sub-document whole", async () => {
    const { layout } = await target.load([order], {
      ...RELATIONAL,
      "table.columnMapping.items.sku": "code",
      "table.typeMapping.t_items_parts.n": "smallint",
      "table.typeMapping.customer": "jsonb",
    });
    expect(layout.tables.map(columnsOf)).toEqual([
      ["id text", "net_amount bigint", "customer jsonb", "_extra jsonb"],
      ["parent_id text", "position integer", "code text", "_extra jsonb"],
      ["parent_id text", "position integer", "position_2 integer", "n smallint", "_extra jsonb"],
    ]);
  });

  it.each([
    [{ "table.typeMapping.net_amount": "int); DROP TABLE t; --" }, /table\.typeMapping\.net_amount/],
    [{ "table.columnMapping.netAmount": "id" }, /in use/],
    [{ "table.columnMapping.items.sku": "sku" }, /leads into an array/],
    [{ "table.primaryKey": "nothing" }, /no field fills/],
  ])("refuses %o", async (given, message) => {
    await expect(target.load([order], { ...FLAT, ...given })).rejects.toThrow(message);
  });
});
