import { describe, expect, it } from "vitest";
import { DECLARATIONS, type SettingKey } from "./declarations/index.ts";
import { hasTarget, jobName, Settings, sourceAddress, sqlAddress } from "./index.ts";

const PASSWORD = "a%40+/?#@:b";
const ENCODED = encodeURIComponent(PASSWORD);

describe("Settings", () => {
  it("has a valid default wherever it declares one", () => {
    for (const [key, declaration] of DECLARATIONS) {
      expect(new Settings({}).get(key as SettingKey) === undefined).toBe(declaration.default === undefined);
    }
  });

  it("gives typed values", () => {
    const settings = new Settings({
      "kafka.brokers": "a, b:1,[::1]",
      "mongo.incremental.step": "1.5h",
      "source.url": "mongodb://h/db?readPreference=secondary",
    });
    expect(settings.get("kafka.brokers")).toEqual(["a:9092", "b:1", "[::1]:9092"]);
    expect(settings.get("mongo.incremental.step")).toEqual({ kind: "duration", ms: 5_400_000 });
    expect([settings.get("mongo.readPreference"), settings.has("mongo.readPreference")]).toEqual(["secondary", true]);
  });

  it("applies the overrides of a collection with dots in its name", () => {
    const settings = new Settings({
      "table.columnMapping.z": "a",
      "collection.fs.files.table.columnMapping.1": "b",
      "collection.fs.files.mapping.mode": "flat",
    });
    expect(settings.overriddenCollections()).toEqual(["fs.files"]);
    expect(settings.forCollection("fs").get("mapping.mode")).toBe("JSONB");
    expect(settings.forCollection("fs.files").get("mapping.mode")).toBe("FLAT");
    expect([...settings.forCollection("fs.files").prefixed("table.columnMapping").keys()]).toEqual(["z", "1"]);
  });

  it("finds differences by meaning", () => {
    const first = new Settings({
      "source.url": "mongodb://h/shop",
      "mongo.where": '{"a":1}',
      "mongo.collection": "a,b",
    });
    const stored = first.remembered("source");
    const same = {
      "mongo.where": "{ a: 1 }",
      "mongo.collection": "b, a",
      "mongo.pipeline": "[]",
      "collection.a.mongo.where": "{a:1}",
    };
    expect(new Settings(same).differences("source", stored)).toEqual([]);
    expect(new Settings({ "source.url": "mongodb://h/other" }).differences("source", stored)).toEqual([
      { key: "mongo.database", stored: "shop", asked: "other" },
    ]);
    expect(new Settings({ "mapping.mode": "jsonb", "mapping.json": "plain" }).differences("mapping", {})).toEqual([
      { key: "mapping.json", stored: "relaxed", asked: "plain" },
    ]);
    const later = new Settings({ "mongo.collection": "c" }).withRemembered(stored);
    expect([later.get("mongo.database"), later.get("mongo.collection")]).toEqual(["shop", ["c"]]);
  });

  it("lists secrets, and remembers none", () => {
    const settings = new Settings({
      "schemaRegistry.url": `http://u:${ENCODED}@registry:8081`,
      "kafka.sasl.token": "t",
    });
    expect(settings.secrets()).toEqual(expect.arrayContaining([ENCODED, PASSWORD, "t"]));
    expect(settings.remembered("reading")).toEqual({ "schemaRegistry.url": "http://registry:8081" });
  });
});

describe("addresses", () => {
  it.each<Record<string, string>>([
    { "source.url": `mongodb://u:${ENCODED}@a:1,b/shop?tls=true&tlsCertificateKeyFilePassword=k` },
    {
      "source.url": "mongodb://a:1,b/shop?tls=true&tlsCertificateKeyFilePassword=k",
      "mongo.username": "u",
      "mongo.password": PASSWORD,
    },
  ])("carry an awkward password to the source (%#)", (given) => {
    expect(sourceAddress(new Settings(given))).toEqual({
      uri: `mongodb://u:${ENCODED}@a:1,b/shop?tls=true&tlsCertificateKeyFilePassword=k`,
      database: "shop",
      display: "mongodb://a:1,b/shop?tls=true",
    });
  });

  it.each<Record<string, string>>([
    {
      "target.url": `postgres://u:${ENCODED}@a:1,[::1]/db?sslmode=verify-ca`,
      "yugabyte.password": "x",
      "yugabyte.sslmode": "disable",
    },
    {
      "target.url": "postgresql://a:1,[::1]?user=u&sslmode=verify-ca",
      "yugabyte.password": PASSWORD,
      "yugabyte.database": "db",
    },
  ])("carry an awkward password to the target (%#)", (given) => {
    expect(sqlAddress(new Settings(given))).toMatchObject({
      password: PASSWORD,
      sslmode: "verify-ca",
      display: "postgresql://u@a:1,[::1]:5433/db",
    });
  });

  it.each(["hunter/2", "12/hunter", "12?hunter", "hunter%2", "hunter?a=b"])(
    "do not echo the unencoded password %s",
    (password) => {
      for (const given of [
        { "source.url": `mongodb://u:${password}@h/db` },
        { "target.url": `postgres://u:${password}@h/db` },
      ]) {
        expect(() => new Settings(given as Record<string, string>)).toThrow(/^(?!.*hunter).*is not valid/s);
      }
    },
  );

  it("name what is missing", () => {
    expect(hasTarget(new Settings({ "yugabyte.password": "x" }))).toBe(false);
    expect(() => sqlAddress(new Settings({}))).toThrow(/--to/);
    expect(() => sourceAddress(new Settings({}))).toThrow(/source.url/);
    expect(() => new Settings({ "target.url": "postgres://h/db?sslmod=require" })).toThrow(/"sslmod" is not supported/);
  });
});

it("names a job after its database and only collection", () => {
  const name = (collections: string): string =>
    jobName(new Settings({ "mongo.database": "shop", "mongo.collection": collections }));
  expect(["", "a,b", "a*", "a_b"].map(name)).toEqual(["shop", "shop", "shop", "shop-a_b"]);
  expect(name("a.b")).toMatch(/^shop-a_b-[\da-f]{8}$/);
  expect(name("x".repeat(200))).toHaveLength(100);
});
