import { gzipSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { avroEvents, type Change, eventOf, jsonEvents, streamPath } from "../../../../../test/data/datastream.ts";
import { readFiles } from "../../../../../test/files/read-files.ts";
import { FinishedFiles } from "./finished-files.ts";

const CHANGES: Change[] = [
  { type: "UPDATE", id: 1, data: { v: "newest" }, seconds: 100, nanos: 2 },
  { type: "UPDATE", id: 1, data: { v: "older" }, seconds: 100, nanos: 1 },
  { type: "READ", id: 2, data: { v: "backfill" }, seconds: 100 },
  { type: "UPDATE", id: 2, data: { v: "change" }, seconds: 100 },
  { type: "DELETE", id: 3, seconds: 101 },
  { type: "READ", id: 3, data: { v: "deleted" }, seconds: 100 },
  { type: "UPDATE", id: 1, data: null, seconds: 102 },
];
const NEWEST = ['{"_id":1,"v":"newest"}', '{"_id":2,"v":"change"}'];

async function ordersIn(name: string, content: string | Buffer) {
  return (await readFiles({ [streamPath(name)]: content })).orders;
}

describe("a Datastream folder", () => {
  it("gives each document's newest state, from JSON and from Avro", async () => {
    const files = {
      "a.jsonl": jsonEvents(CHANGES),
      "a.jsonl.gz": gzipSync(jsonEvents(CHANGES)),
      "a.avro": await avroEvents(CHANGES),
      "deflated.avro": await avroEvents(CHANGES, "deflate"),
    };
    for (const [name, content] of Object.entries(files))
      expect(await ordersIn(name, content)).toMatchObject({ json: NEWEST, unreadable: [] });
  });

  it("takes data as an object, strict spelling, and a timestamp in place of sort keys", async () => {
    const { sort_keys: _, ...old } = eventOf(CHANGES[0]);
    const line = (source_timestamp, data) => JSON.stringify({ ...old, source_timestamp, payload: { _id: "1", data } });
    const lines = [line("2026-03-01 12:00:00.5", '{"b":{"$binary":"AQ==","$type":"00"},"i":Infinity}')];
    lines.push(line("2026-03-01T12:00:00.4Z", { older: true }));
    expect((await ordersIn("a.jsonl", lines.join("\n"))).json).toEqual([
      '{"_id":1,"b":{"$binary":{"base64":"AQ==","subType":"00"}},"i":{"$numberDouble":"Infinity"}}',
    ]);
  });

  it("sets an unusable event aside with its place", async () => {
    const bad = JSON.stringify({ ...eventOf(CHANGES[0]), payload: { _id: "4", data: "{oops" } });
    const { json, unreadable } = await ordersIn("a.jsonl", `${jsonEvents(CHANGES)}${bad}\nnonsense\n`);
    expect(json).toEqual(NEWEST);
    expect(unreadable).toEqual([expect.stringMatching(/line 8: .* in payload\.data/), expect.stringMatching(/line 9/)]);
  });

  it("fails on a file that is cut inside a block or a line", async () => {
    const [avro, json] = [await avroEvents(Array(5).fill(CHANGES).flat()), jsonEvents(CHANGES)];
    for (const cut of [1, 17, 300])
      await expect(ordersIn("a.avro", avro.subarray(0, -cut))).rejects.toThrow("cut short");
    await expect(ordersIn("a.jsonl", json.slice(0, -9))).rejects.toThrow("cut short");
  });

  it.each([
    ["mysql-cdc-binlog", "MySQL"],
    ["postgres-cdc-wal", "PostgreSQL"],
    ["oracle-backfill", "Oracle"],
  ])("refuses the events of %s by name", async (read_method, product) => {
    const event = { ...eventOf(CHANGES[0]), read_method, source_metadata: { table: "t" }, payload: { id: 1 } };
    await expect(ordersIn("a.jsonl", JSON.stringify(event))).rejects.toThrow(`has events of ${product}`);
  });
});

describe("the record of finished files", () => {
  const fileOf = (n: number) => {
    const name = `shop_orders/2026/03/${n % 30}/12/00/${n}.avro`;
    return { path: name, name, size: n, modifiedAt: n, arrivedAt: n };
  };
  const files = Array.from({ length: 3000 }, (_, n) => fileOf(n + 1));
  const position = new FinishedFiles(files).toPosition();
  const unfinished = (present) => {
    const finished = FinishedFiles.at([position], new Map(present.map((file) => [file, ["orders"]])));
    return present.filter((file) => !finished.has(file));
  };

  it("stays small, and leaves only the files that came later", () => {
    expect(position.length).toBeLessThan(2000);
    expect(unfinished([...files, fileOf(3001)])).toEqual([fileOf(3001)]);
  });

  it("leaves a file that has grown, or that was moved in with an old time", () => {
    for (const odd of [{ ...fileOf(7), size: 99 }, fileOf(7.5)])
      expect(unfinished([...files.filter(({ name }) => name !== odd.name), odd])).toContain(odd);
  });
});
