import { execFile } from "node:child_process";
import { promisify } from "node:util";

import { expect, inject, test } from "vitest";

import { newWorld, REPEAT } from "../harness/index.ts";

function demo(files: string[] = [], changes = {}) {
  const { mongoUri, brokers, targetUrl } = inject("servers");
  const env = {
    ...process.env,
    TEST_MONGO_URI: mongoUri,
    TEST_KAFKA_BROKERS: brokers,
    TEST_TARGET_URL: targetUrl,
    ...changes,
  };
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
  const files = [
    world.file("my people.json", '{"_id":1,"pets":[{"name":"Rex"}]}\n{"_id":2,"pets":[]}\n'),
    world.file("b.json", "[{}]"),
  ];
  expect((await demo(files)).stdout.trimEnd()).toMatch(/No differences in 3 documents\.$/);
});

test("without Java, Maven and pip, the demo migrates a dump and says what it left out", REPEAT, async () => {
  const { stdout } = await demo([], { PATH: "", TEST_SERVERS: "native", TEST_MONGO_URI: "", TEST_KAFKA_BROKERS: "" });
  expect(stdout).toMatch(/customer0@example.com +9007199254740993 +0\.50/);
  expect(stdout).toMatch(/No differences in 20,500 documents\.\s+With Java, Maven, and pip installed.* Kafka/);
});
