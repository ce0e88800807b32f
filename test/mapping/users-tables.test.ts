import { describe, expect, it } from "vitest";
import { OLD_VERSIONS } from "../servers/binaries.ts";
import { ScratchTarget } from "./scratch-target.ts";

const target = new ScratchTarget();
const FLAT = { "mapping.mode": "FLAT" };
const date = (text: string): string => `{"$date":"2021-02-03T${text}Z"}`;
const long = (text: string): string => `{"$numberLong":"${text}"}`;

describe("column types", () => {
  // The type, a value that it holds and the text that it gives back, then values that it would change.
  it.each([
    ["numeric(18,2)", "1.5", "1.50", ["1.005", "1e16", '"1"', '{"$numberDouble":"Infinity"}']],
    ["varchar(3)", '"äöü"', "äöü", ['"abcd"', '"abc "']],
    ["char(3)", '"ab"', "ab ", ['"ab "', '"abcd"']],
    ["name", '"a"', "a", [`"${"a".repeat(64)}"`]],
    ["smallint", "-32768.0", "-32768", ["32768", "1.5", '{"$numberDouble":"-0.0"}', "true"]],
    ["bigint", "4611686018427388000.0", "4611686018427387904", ["9223372036854775808.0"]],
    ["real", "4.3", "4.3", ["0.123456789", "16777217", "1e39", "1e-50"]],
    [
      "double precision",
      long("9007199254740992"),
      OLD_VERSIONS ? "9.00719925474099e+15" : "9.007199254740992e+15",
      [long("9007199254740993")],
    ],
    ["date", date("00:00:00.000"), "2021-02-03", [date("00:00:00.001"), '"2021-02-03"']],
    ["timestamp", date("04:05:06.789"), "2021-02-03 04:05:06.789", ['"now"', "5"]],
    ["timestamptz(0)", date("04:05:06.000"), "2021-02-03 04:05:06+00", [date("04:05:06.500")]],
    ["time(0)", '"04:05:06"', "04:05:06", ['"04:05:06.5"', '"04:05:06+02"']],
    ["mood", '"glad"', "glad", ['"cross"', "1"]],
    ["mood[]", '["glad",null]', "{glad,NULL}", ['["cross"]', '"glad"']],
    ["code", '"abc"', "abc", ['"abcd"']],
    ["code[]", '["abc"]', "{abc}", ['["abcd"]']],
    ["numeric(3,1)[]", "[1,2.5]", "{1.0,2.5}", ["[1.25]", "[[1]]"]],
    ["uuid", '"00112233-4455-6677-8899-aabbccddeeff"', "00112233-4455-6677-8899-aabbccddeeff", ['"x"']],
    [
      "bytea",
      '{"$binary":{"base64":"AQI=","subType":"00"}}',
      "\\x0102",
      ['{"$binary":{"base64":"AQI=","subType":"80"}}'],
    ],
    ["text", date("04:05:06.789"), "2021-02-03T04:05:06.789Z", ['"a\\u0000"', '{"$minKey":1}']],
    ["json", '{"b":1,"a":[]}', '{"b":1,"a":[]}', []],
    ["inet", '"10.0.0.1"', "10.0.0.1", []],
    ["bit(3)", '"101"', "101", []],
  ])("%s takes what it holds exactly, and nothing else", async (type, value, text, misfits) => {
    await target.query("CREATE TYPE mood AS ENUM ('glad', 'sad'); CREATE DOMAIN code AS varchar(3)");
    await target.query(`CREATE TABLE t (id text PRIMARY KEY, v ${type})`);
    const { setAside } = await target.load(
      [value, ...misfits].map((each, id) => `{"_id":${id},"v":${each}}`),
      FLAT,
    );
    expect(await target.select("SELECT v FROM t")).toEqual([{ v: text }]);
    expect(setAside).toHaveLength(misfits.length);
  });

  it.each([
    ["integer", "INT", '" 2.5"', "3"],
    ["numeric", "DECIMAL(5,2)", "99.999", "100"],
    ["date", "DATE", date("23:59:59.999"), "2021-02-03"],
    ["timestamptz(0)", "TIMESTAMP", '"2021-02-03T04:05:59.5+01:00"', "2021-02-03 03:06:00+00"],
  ])("%s rounds once %s is declared", async (type, declared, value, text) => {
    await target.query(`CREATE TABLE t (id text PRIMARY KEY, v ${type})`);
    const { notes } = await target.load([`{"_id":1,"v":${value}}`], { ...FLAT, "table.typeMapping.v": declared });
    expect([await target.select("SELECT v FROM t"), notes]).toEqual([[{ v: text }], { "rounded v": 1 }]);
  });
});

describe("matching", () => {
  const document = '{"_id":1,"Exact":1,"EXACT":2,"customerId":3,"netAmount":4,"status":"old","unwanted":5}';

  it.each([1, 0])("goes by exact name, case, then snake_case, with a sample of %i", async (sample) => {
    await target.query(
      `CREATE TABLE t (_id int PRIMARY KEY, "Exact" int, customerid int, net_amount int, status text DEFAULT 'new')`,
    );
    const { notes } = await target.load([document.replace('"Exact":1,"EXACT":2', '"EXACT":2,"Exact":1')], FLAT, {
      sample,
    });
    expect(await target.select("SELECT * FROM t")).toEqual([
      { _id: "1", Exact: "1", customerid: "3", net_amount: "4", status: "old" },
    ]);
    const unknownToSample = sample === 0 ? ["Exact", "customerid", "net_amount", "status"] : [];
    const claims = Object.fromEntries(unknownToSample.map((column) => [`sourceFilled ${column}`, 1]));
    expect(notes).toEqual({ "leftOut EXACT": 1, "leftOut unwanted": 1, ...claims });
  });

  // PostgreSQL has had generated columns since release 12.
  it.skipIf(OLD_VERSIONS)(
    "gives columns without a field their defaults, and never writes a generated one",
    async () => {
      await target.query(`CREATE TABLE t (
      id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n serial, state text NOT NULL DEFAULT 'it''s new',
      made timestamptz NOT NULL DEFAULT now(), net_amount int, unwanted int GENERATED ALWAYS AS (net_amount * 2) STORED)`);
      await target.query("ALTER TABLE t ADD COLUMN low int DEFAULT -1");
      await target.load([document], FLAT);
      expect(await target.select("SELECT id, n > 0 AS n, state, unwanted, low FROM t")).toEqual([
        { id: "1", n: "t", state: "it's new", unwanted: "8", low: "-1" },
      ]);
    },
  );

  it("finds the columns of sub-documents that the sample never saw", async () => {
    await target.query("CREATE TABLE t (id text PRIMARY KEY, ship_to_zip_code text, _extra jsonb NOT NULL)");
    await target.load(
      ['{"_id":1}', '{"_id":2,"shipTo":{"zipCode":"1","x":2}}'],
      { "mapping.mode": "RELATIONAL" },
      { sample: 1 },
    );
    expect(await target.select("SELECT * FROM t WHERE id = '2'")).toEqual([
      { id: "2", ship_to_zip_code: "1", _extra: '{"shipTo": {"x": 2}}' },
    ]);
  });

  it("fills tables made from our own DDL as it fills ours", async () => {
    const sources = [
      '{"_id":1,"id":2,"a.b":3,"a":{"b":4},"a_b":5,"N":"x","n":"y","l":[{"position":6,"m":[{"k":7}]}]}',
      '{"_id":2,"n":8}',
    ];
    const settings = { "mapping.mode": "RELATIONAL" };
    const contents = async () => [
      await target.select("SELECT * FROM t ORDER BY 1"),
      await target.select("SELECT * FROM t_l"),
      await target.select("SELECT * FROM t_l_m"),
    ];
    await target.load(sources, settings, { sample: 1 });
    const ours = await contents();
    await target.query("TRUNCATE t, t_l, t_l_m");
    const { layout } = await target.load(sources, settings, { sample: 1 });
    expect(layout.tables.map((table) => table.createdByUs)).toEqual([false, false, false]);
    expect(await contents()).toEqual(ours);
  });

  it("uses another unique index where the id has none", async () => {
    await target.query("CREATE TABLE t (id serial PRIMARY KEY, email text UNIQUE)");
    const oid = (digit: string): string => `{"$oid":"${digit.repeat(24)}"}`;
    const { layout, setAside } = await target.load([`{"_id":${oid("a")},"email":"a"}`, `{"_id":${oid("b")}}`], FLAT);
    expect([layout.tables[0].keyColumns, layout.keyedById, setAside]).toEqual([["email"], false, [1]]);
  });

  it.each([
    ["CREATE TABLE t (id text)", {}, 'ALTER TABLE "public"."t" ADD UNIQUE ("id");'],
    ["CREATE TABLE t (id text UNIQUE DEFERRABLE)", {}, "ADD UNIQUE"],
    ["CREATE TABLE t (id text PRIMARY KEY, status text)", { "table.primaryKey": "status" }, 'ADD UNIQUE ("status");'],
    ["CREATE TABLE t (id text PRIMARY KEY, needed int NOT NULL)", {}, 'ALTER COLUMN "needed" DROP NOT NULL;'],
    ["CREATE TABLE t (id text PRIMARY KEY)", { "table.columnMapping.status": "state" }, 'has no column "state"'],
    ["CREATE TABLE t (id text PRIMARY KEY)", { "mapping.mode": "JSONB" }, 'has no column "doc"'],
    ["CREATE VIEW t AS SELECT 1 AS id", {}, "is a view"],
  ])("refuses %s with %o", async (ddl, given, message) => {
    await target.query(ddl);
    await expect(target.load([document], { ...FLAT, ...given })).rejects.toThrow(message);
  });
});
