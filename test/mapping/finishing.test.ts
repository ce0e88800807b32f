import type { Engine } from "@mongo2yb/common/postgres";
import { describe, expect, it } from "vitest";
import { indexNotes } from "../../packages/loader/src/targets/sql/caveats/indexes.ts";
import { finishingSteps } from "../../packages/loader/src/targets/sql/finishing/steps.ts";
import { readIndexes } from "../../packages/loader/src/targets/sql/indexes/catalog.ts";
import { isDefinedAs } from "../../packages/loader/src/targets/sql/indexes/match.ts";
import type { CollectionLayout } from "../../packages/loader/src/targets/sql/mapping/contract.ts";
import { createTableStatements } from "../../packages/loader/src/targets/sql/schema/index.ts";
import { collectionOf, type Sampling } from "./documents.ts";
import { ScratchTarget } from "./scratch-target.ts";

const target = new ScratchTarget();
const ORDER =
  '{"_id":1,"email":"a","at":{"$date":"2021-01-01T00:00:00.000Z"},"to":{"it\'s":"x"},"tags":["a"],"items":[{"sku":"a","parts":[{"n":1}]},{"sku":"a"}]}';

function index(name: string, keys: Record<string, number | string>, more: object = {}) {
  return { name, keys: Object.entries(keys).map(([path, kind]) => ({ path, kind })), ...more };
}

const INDEXES = [
  index("_id_", { _id: 1 }),
  index("email", { email: 1 }, { unique: true, sparse: true }),
  index("compound", { "to.it's": 1, at: -1 }),
  index("tags", { tags: 1 }),
  index("sku", { "items.sku": 1 }, { unique: true }),
  index("hashed", { email: "hashed" }),
  index("ttl", { at: 1 }, { expireAfterSeconds: 1 }),
  index("text", { _fts: "text", _ftsx: 1 }),
  index("geo", { to: "2dsphere" }),
  index("wildcard", { "$**": 1 }),
  index("partial", { email: -1, at: 1 }, { partialFilter: "{}" }),
  index("collated", { email: 1 }, { collationLocale: "en" }),
];

async function finish(sources: string[], given: Record<string, string>, sampling: Sampling) {
  const { layout, collection } = await target.load(sources, given, sampling);
  const indexed = { layout, collection, shared: false };
  const steps = finishingSteps(indexed, target.engine);
  for (const { sql } of steps.flatMap((step) => [...(step.index?.functions ?? []), step])) await target.query(sql);
  const present = await readIndexes(target, layout.tables);
  const skipped = indexNotes(
    indexed,
    { present, failures: {}, misfits: [], unforeseen: [], multikey: [], withIndexes: true },
    target.engine,
  );
  for (const step of steps.filter((step) => step.kind === "index")) {
    expect(present.filter((index) => isDefinedAs(index, step.index, step.unique)).map(({ name }) => name)).toEqual([
      step.name,
    ]);
  }
  return { steps, skipped };
}

describe("after the load", () => {
  it.each(["JSONB", "FLAT", "RELATIONAL"])(
    "builds what has an equivalent in %s mode, and lists the rest",
    async (mode) => {
      const { steps, skipped } = await finish([ORDER], { "mapping.mode": mode }, { indexes: INDEXES });
      expect(skipped.map((entry) => entry.index)).toEqual(["sku", "ttl", "text", "geo", "wildcard", "collated"]);
      expect(steps.filter(({ kind, isAuxiliary }) => kind === "index" && !isAuxiliary)).toHaveLength(7);
      const again = target.load([ORDER.replace('"_id":1', '"_id":2')], { "mapping.mode": mode });
      await expect(again).rejects.toThrow(/duplicate key/);
    },
  );

  it.each(["relaxed", "canonical", "plain"])("holds values of different types apart: %s", async (spelling) => {
    const hex = "a".repeat(24);
    const values = [
      "1",
      '"1"',
      "true",
      '"true"',
      '{"a":1}',
      '"{\\"a\\": 1}"',
      `"${hex}"`,
      spelling === "plain" ? "null" : `{"$oid":"${hex}"}`,
      "0.1",
      '"0.1"',
      '"null"',
    ];
    const sources = values.map((value, id) => `{"_id":${id},"v":${value}}`);
    const { steps } = await finish(
      sources,
      { "mapping.json": spelling },
      { indexes: [index("v", { v: 1 }, { unique: true })] },
    );
    expect(steps[0]).toMatchObject({ unique: true });
  });

  it.each([{}, { "table.primaryKey": "email" }])("deletes child rows with their parent: %o", async (given) => {
    await finish([ORDER], { "mapping.mode": "RELATIONAL", ...given }, {});
    await target.query("DELETE FROM t");
    expect(await target.select("SELECT * FROM t_items_parts")).toEqual([]);
  });

  it("adds nothing to a user's table", async () => {
    await target.query("CREATE TABLE t (id text PRIMARY KEY, email text)");
    const { steps, skipped } = await finish(
      [ORDER],
      { "mapping.mode": "RELATIONAL" },
      { indexes: INDEXES.slice(0, 2) },
    );
    expect(steps.map(({ table }) => table.name)).toEqual(["t_items_parts"]);
    expect(skipped).toMatchObject([{ index: "email", reason: expect.stringContaining("add nothing") }]);
  });
});

describe("DDL for YugabyteDB", () => {
  const yugabyte: Engine = {
    ...target.engine,
    kind: "yugabytedb",
    version: "2025.2.8.0",
    postgresVersion: 150012,
    colocated: false,
    nodes: 3,
  };

  it.each([
    [false, 1e3, '"position")\n)', true],
    [false, 1e11, ") SPLIT INTO 24 TABLETS", true],
    [true, 1e3, '"position")\n)', false],
    [true, 1e9, ") WITH (COLOCATION = false) SPLIT INTO 6 TABLETS", true],
  ])("colocated %s, %i bytes", async (colocated, estimatedBytes, ending, hashed) => {
    const collection = { ...collectionOf([ORDER]), estimatedBytes };
    const [layout] = (await target.plan([collection], { "mapping.mode": "RELATIONAL" })) as [CollectionLayout];
    const sql = createTableStatements(layout, collection, { ...yugabyte, colocated })[1]?.sql ?? "";
    expect(sql.slice(-ending.length)).toBe(ending);
    expect(sql.includes('PRIMARY KEY ("parent_id" HASH, "position")')).toBe(hashed);
  });
});
