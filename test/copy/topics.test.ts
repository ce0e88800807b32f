import { Double, Long, ObjectId } from "mongodb";
import { expect } from "vitest";
import { newWorld, set, testEach, topicsOf } from "../harness/index.ts";
import { readWithJavaClient } from "../servers/index.ts";
import { insert, numbersIn, upTo } from "./results.ts";

const COUNT = 300;
const hex = (n: number): string => n.toString(16).padStart(24, "0");

/** An id of one of four types, its key, and its spelling inside the value. */
function idOf(n: number): [id: unknown, key: string, spelled: string] {
  if (n % 4 === 0) return [new ObjectId(hex(n)), `{"$oid":"${hex(n)}"}`, `{"$oid":"${hex(n)}"}`];
  if (n % 4 === 1) return [Long.fromNumber(n), `${n}`, `{"$numberLong":"${n}"}`];
  if (n % 4 === 2) return [new Double(n), `${n}`, `${n}.0`];
  return [`é${n}`, `"é${n}"`, `"é${n}"`];
}

testEach(["lz4", "none", "gzip"])(
  "writes topics that Kafka's Java client reads: compression %s",
  async (compression) => {
    const world = await newWorld("kafka");
    const { name, servers, from, to } = world;
    await insert(
      world,
      "things",
      upTo(COUNT).map((n) => ({ _id: idOf(n)[0], n })),
    );
    const job = ["--job", name, "--brokers", servers.brokers, "--json"];
    const settings = set({ "kafka.compression": compression, "kafka.partitions": 5 });
    const extracted = await world.spawn(["extract", ...job, "--from", from, ...settings]).ended;
    const topic = `${name}.${name}.things`;
    const counts = { namespace: `${name}.things`, topic, read: COUNT };
    expect(extracted.json).toMatchObject({
      job: name,
      collections: [{ ...counts, table: null, written: null, deadLetters: null }],
    });
    expect(await topicsOf(servers.brokers, name)).toEqual([`${name}.plan`, `${name}.progress`, topic]);

    const records = await readWithJavaClient(servers.brokers, topic);
    expect(records.map(({ key, value }) => `${key} ${value}`).sort()).toEqual(
      upTo(COUNT)
        .map((n) => `${idOf(n)[1]} {"_id":${idOf(n)[2]},"n":${n}}`)
        .sort(),
    );
    expect(records.filter(({ partition, partitionByJava }) => partition !== partitionByJava)).toEqual([]);
    expect([...new Set(records.map(({ partition }) => partition))]).toEqual(upTo(5));
    expect(records.filter(({ headers }) => Object.keys(headers).length > 2)).toEqual([]);

    // The loader needs no source.
    await world.db.dropDatabase();
    const loaded = await world.spawn(["load", ...job, "--to", to]).ended;
    expect([loaded.code, loaded.json]).toMatchObject([
      0,
      { job: name, collections: [{ ...counts, table: "public.things", written: COUNT, deadLetters: 0 }] },
    ]);
    expect(await numbersIn(world, "things")).toEqual(upTo(COUNT));
  },
);
