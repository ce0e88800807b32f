import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { valueJson } from "@mongo2yb/common/ejson";
import { expect, inject, test } from "vitest";
import { readExport } from "../../demo/exports.ts";
import { newWorld, REPEAT } from "../harness/index.ts";

function demo(...files: string[]) {
  const { mongoUri, brokers, targetUrl } = inject("servers");
  const env = { ...process.env, TEST_MONGO_URI: mongoUri, TEST_KAFKA_BROKERS: brokers, TEST_TARGET_URL: targetUrl };
  return promisify(execFile)(process.execPath, ["--import", "tsx", "demo/main.ts", ...files], { env });
}

test("the demo migrates its shop, joins a child table, and ends with verify", async () => {
  const { stdout } = await demo();
  expect(stdout).toMatch(/customer0@example.com +9007199254740993 +0\.50/);
  expect(stdout).toMatch(/JOIN orders_items[\s\S]*city +product +sold/);
  expect(stdout.trimEnd()).toMatch(/No differences in 20,500 documents\.$/);
});

test("the demo takes mongoexport files instead", REPEAT, async () => {
  const world = await newWorld("direct");
  const file = world.file("my people.json", '{"_id":1,"pets":[{"name":"Rex"}]}\n{"_id":2,"pets":[]}\n');
  expect((await demo(file)).stdout.trimEnd()).toMatch(/No differences in 2 documents\.$/);
});

test("an export is read exactly however it was saved, and a broken one is refused with its line", async () => {
  const world = await newWorld("direct");
  const lines = [
    '{"_id":1,"n":9007199254740993,"s":"é}\\""}',
    '{"_id":2,"d":{"$date":0},"b":{"$binary":"AQ==","$type":"00"}}',
  ];
  const forms = [
    lines.join("\n"),
    `\ufeff[\r\n${lines.join(",\r\n")}\r\n]`,
    Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le"),
  ];
  for (const form of forms) {
    expect(readExport(world.file("a.json", form)).documents.map((bytes) => valueJson({ type: 3, bytes }))).toEqual([
      '{"_id":1,"n":{"$numberLong":"9007199254740993"},"s":"é}\\""}',
      '{"_id":2,"d":{"$date":"1970-01-01T00:00:00.000Z"},"b":{"$binary":{"base64":"AQ==","subType":"00"}}}',
    ]);
  }
  expect(() => readExport(world.file("a.json", `${lines[0]}\n{"_id":`))).toThrow(
    "line 2: this is not a whole document",
  );
  expect(() => readExport(world.file("a.json", "id,name\n1,a"))).toThrow("line 1");
});
