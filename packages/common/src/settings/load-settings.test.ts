import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { afterAll, describe, expect, it, onTestFinished, vi } from "vitest";
import { Refusal } from "../runtime/errors.ts";
import { TIMESTAMP_PLACEHOLDER } from "./constant-columns.ts";
import { constantColumns, loadSettings, parseFilter, parsePipeline } from "./index.ts";
import type { LoadedSettings, SettingSources } from "./load-settings.ts";

const folder = mkdtempSync(join(tmpdir(), "mongo2yb-settings-"));
afterAll(() => rmSync(folder, { recursive: true }));

function load(content: string | Buffer, others: SettingSources = {}): LoadedSettings {
  const file = join(folder, "migration.properties");
  writeFileSync(file, content);
  return loadSettings({ file, ...others });
}

describe("a properties file", () => {
  const text = "# Für\nmongo.collection = größen  \nmapping.mode=flat\ntable.primaryKey=a,\\\n   b\n";
  const utf16 = (content: string): Buffer => Buffer.from(content, "utf16le");

  it.each([
    ["UTF-8", text],
    ["UTF-8 with a mark", `\ufeff${text}`],
    ["Latin-1", Buffer.from(text, "latin1")],
    ["UTF-8 with a stray byte", Buffer.concat([Buffer.from("#\xe9\n", "latin1"), Buffer.from(text)])],
    ["UTF-16LE", utf16(text)],
    ["UTF-16LE with a mark", utf16(`\ufeff${text}`)],
    ["UTF-16BE", utf16(text).swap16()],
    ["UTF-16BE with a mark", utf16(`\ufeff${text}`).swap16()],
    ["CRLF", text.replaceAll("\n", "\r\n")],
    ["CR", text.replaceAll("\n", "\r")],
    ["lines with trailing spaces", text.replaceAll("\n", " \t\n")],
  ])("is read in %s", (_, content) => {
    const { settings } = load(content);
    expect(settings.get("mongo.collection")).toEqual(["größen"]);
    expect(settings.get("mapping.mode")).toBe("FLAT");
    expect(settings.get("table.primaryKey")).toEqual(["a", "b"]);
  });

  it.each([
    ["\nmongo.colection=a", /"mongo.colection" on line 2 .*\nDid you mean mongo.collection\?/],
    ["table.columnMaping.a.b=c", /Did you mean table.columnMapping.a.b\?/],
    ["collection.a.b.maping.mode=FLAT", /Did you mean collection.a.b.mapping.mode\?/],
    ["collection.a.source.url=mongodb://h", /source.url on line 1 .* cannot be set for one collection/],
    ["mapping.mode=wide", /mapping.mode on line 1 .* cannot be "wide".\nIt must be JSONB, FLAT or RELATIONAL/],
    ["yugabyte.port=5433 # default", /A comment needs a line of its own/],
    ['mongo.uri="mongodb://h"', /Leave out the quotes/],
    ["#\nmongo.pipeline=[\n {$match: {}},\n # why\n {$limit 1}\n]", /mongo.pipeline on line 5 .* expected ":"/],
    ["mongo.where={a: /x\\.y/}", /would drop that backslash/],
    ["a\0\0\0b", /not a text file/],
    [Buffer.alloc(2 ** 21, "a"), /larger than 1 MB/],
  ])("is refused with its cause (%#)", (content, message) => {
    expect(() => load(content)).toThrow(Refusal);
    expect(() => load(content)).toThrow(message);
  });

  it("is refused when it is missing or a directory", () => {
    expect(() => loadSettings({ file: join(folder, "gone") })).toThrow(/does not exist/);
    expect(() => loadSettings({ file: folder })).toThrow(/is a directory/);
  });

  it("may spread a query over lines without backslashes", () => {
    const { settings } = load(
      'mongo.pipeline=\n[\n  // settled\n  {$match: {\n    state: "A",\n "a.b": 1}}\n]\nmapping.mode=FLAT',
    );
    expect(parsePipeline(settings.get("mongo.pipeline") ?? "")).toEqual([{ $match: { state: "A", "a.b": 1 } }]);
    expect(settings.get("mapping.mode")).toBe("FLAT");
  });

  it.each(["\\\\", "\\\\\\\\"])("keeps a regex's backslash written as %s", (slashes) => {
    const { settings } = load(`mongo.where={"a": {"$regex": "x${slashes}.y"}}`);
    expect(parseFilter(settings.get("mongo.where") ?? "")).toEqual({ a: { $regex: "x\\.y" } });
  });

  it("runs as written for the Spark migrator, with one notice", () => {
    const { settings, notices } = load(
      "spark.master=local\nyugabyte.csvNull=\nyugabyte.disableTransactionalWrites=true\nmapping.mode=FLAT\n" +
        "mapping.docColumn=d\nmongo.partition.strategy=com.mongodb.spark.sql.connector.read.partitioner.SinglePartitionPartitioner",
    );
    expect(settings.get("mongo.partition.strategy")).toBe("single");
    expect(notices).toEqual([
      expect.stringMatching(/spark.master, .*mapping.docColumn.*resumption.*mapping.json=plain/),
    ]);
  });

  it("finds secrets and transforms beside itself", () => {
    writeFileSync(join(folder, "secret"), " p w\r\n");
    writeFileSync(join(folder, "t.py"), "");
    const { settings } = load(
      "yugabyte.passwordFile=secret\nyugabyte.password=\ntransform.file=t.py\nkafka.ssl.caFile=package.json",
    );
    expect(settings.get("yugabyte.password")).toBe(" p w");
    expect(settings.get("transform.file")).toBe(join(folder, "t.py"));
    expect(settings.get("kafka.ssl.ca")).toBe(resolve("package.json"));
    expect(settings.get("kafka.ssl")).toBe(true);
  });

  it("keeps a timestamp in a constant column from one run to the next", () => {
    onTestFinished(() => void vi.useRealTimers());
    const content = `migration.jobId=j-${TIMESTAMP_PLACEHOLDER}\ntable.constantColumns.names=run,at\ntable.constantColumns.values=r${TIMESTAMP_PLACEHOLDER},CURRENT_TIMESTAMP`;
    vi.setSystemTime(5000);
    const first = load(content).settings;
    vi.setSystemTime(9000);
    const second = load(content).settings;
    expect(first.get("migration.jobId")).toBe("j-5");
    expect(second.differences("mapping", first.remembered("mapping"))).toEqual([]);
    expect(constantColumns(second.withRemembered(first.remembered("mapping")))).toEqual([
      { name: "run", value: "r5" },
      { name: "at", value: { now: true } },
    ]);
  });
});

describe("precedence", () => {
  it("is overrides, environment, file, defaults", () => {
    const { settings, notices } = load("mongo.batchSize=1\nkafka.partitions=1\nmetrics.port=1\nkafka.brokers=a", {
      env: {
        MONGO2YB_MONGO_BATCH_SIZE: "2",
        MONGO2YB_KAFKA_PARTITIONS: "2",
        MONGO2YB_METRICS_PORT: "",
        MONGO2YB_MONGO_URL: "x",
      },
      overrides: { "kafka.partitions": "3", "kafka.brokers": "" },
    });
    expect(settings.given).toEqual({ "mongo.batchSize": "2", "kafka.partitions": "3", "metrics.port": "1" });
    expect(settings.get("yugabyte.port")).toBe(5433);
    expect(notices).toEqual([expect.stringContaining("Did you mean MONGO2YB_MONGO_URI?")]);
  });

  it("gives the two addresses by their released names too", () => {
    const env = { MONGO2YB_MONGO_URI: "mongodb://a/shop", MONGO2YB_YUGABYTE_URL: "postgresql://b/shop" };
    const { settings } = loadSettings({ env, overrides: {} });
    expect([settings.get("source.url"), settings.get("target.url")]).toEqual(Object.values(env));
  });

  it("lets a higher URI name the database, unless its path is only for signing in", () => {
    const database = (uri: string): unknown =>
      load("mongo.database=shop", { overrides: { "source.url": uri } }).settings.get("mongo.database");
    expect(["mongodb://h/other", "mongodb://h", "mongodb://h/admin"].map(database)).toEqual(["other", "shop", "shop"]);
    expect(load("mongo.database=shop\nmongo.uri=mongodb://h/other").settings.get("mongo.database")).toBe("shop");
  });

  it("takes PGPASSWORD last", () => {
    const env = { PGPASSWORD: "last" };
    expect(load("", { env }).settings.get("yugabyte.password")).toBe("last");
    expect(load("yugabyte.password=first", { env }).settings.get("yugabyte.password")).toBe("first");
  });
});
