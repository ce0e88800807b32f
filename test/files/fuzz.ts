// tsx test/files/fuzz.ts SEED ROUNDS: reads spoilt files of every format. It is a process of its own, so that a hang can be ended.
import assert from "node:assert/strict";
import { gzipSync } from "node:zlib";
import { ByteWriter, writeDocumentJson } from "@mongo2yb/common/ejson";
import { Mongo2ybError } from "@mongo2yb/common/runtime";
import { sampleDocuments } from "../data/arbitrary-bson.ts";
import { canonicalExport } from "../data/canonical-export.ts";
import { avroEvents, jsonEvents } from "../data/datastream.ts";
import { dumpArchive } from "../data/dumps.ts";
import { order } from "../data/workloads.ts";
import { Random } from "../faults/random.ts";
import { readFiles } from "./read-files.ts";

const [seed, rounds] = process.argv.slice(2).map(Number);
const random = new Random(seed);
const documents = sampleDocuments(30, seed);
const changes = [1, 2, 3, 4, 5, 6].map((id) => ({ type: "UPDATE", id, data: { order: order(id) }, seconds: id }));
const SHELL = `/* 1 */ { _id: ObjectId("0123456789abcdef01234567"), 'd': ISODate("2020-01-01T00:00:00Z"), r: /a[/]\\//i,
  n: [NumberLong("1"), NumberDecimal("1.5"), NumberInt(2), -1.5e3, NaN], b: BinData(0, "AQ=="), t: Timestamp(1, 2) }\n`;
const exported = documents.flatMap((document) => canonicalExport(document) ?? []);
const ORIGINALS = [
  ["a.bson", Buffer.concat(documents)],
  ["a.archive", dumpArchive(["a", "b"].map((name) => ({ database: "shop", name, documents })))],
  ["a.json", Buffer.from(exported.join("\n"))],
  ["a.json", Buffer.from(`\ufeff[${exported.join(",\r\n")}]`, "utf16le")],
  ["a.json", Buffer.from(SHELL.repeat(3))],
  ["a.jsonl", Buffer.from(jsonEvents(changes))],
  ["a.avro", await avroEvents(changes)],
  ["a.avro", await avroEvents(changes, "deflate")],
];
const TOKENS = [
  "{",
  "[",
  "}",
  "]",
  '"',
  "\\",
  "\n",
  "/*",
  "\0",
  "\xff\xff\xff\xff",
  "\xff\xff\xff\x7f",
  '{"a":',
  "9",
  "\x80",
];

function spoil(bytes: Buffer): Buffer {
  const at = random.between(0, bytes.length);
  const token = Buffer.from(random.pick(TOKENS), "latin1");
  const [put, taken] = random.pick([
    [Buffer.of(random.between(0, 255)), 1],
    [token, token.length],
    [token, 0],
    [Buffer.alloc(token.length * random.between(1, 20_000), token), 0],
    [bytes.subarray(random.between(0, at), at), 0],
    [Buffer.alloc(0), random.pick([1, random.between(1, 200), bytes.length])],
  ]);
  return Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + taken)]);
}

const outcomes = { read: 0, refused: 0 };
for (let round = 0; round < rounds; round++) {
  let [name, bytes] = random.pick(ORIGINALS);
  for (let times = random.between(1, 3); times > 0; times--) bytes = spoil(bytes);
  if (random.between(0, 5) === 0) bytes = random.pick([gzipSync(bytes), spoil(gzipSync(bytes))]);
  try {
    // Whatever a reader lets through must be fit to publish.
    for (const read of Object.values(await readFiles({ [name]: bytes }, name)))
      for (const document of read.documents) writeDocumentJson(document, 0, new ByteWriter(64));
    outcomes.read++;
  } catch (cause) {
    if (!(cause instanceof Mongo2ybError)) throw new Error(`Round ${round} crashed on ${name}`, { cause });
    outcomes.refused++;
  }
}
assert.ok(outcomes.read > 0 && outcomes.refused > 0);
console.log(`${outcomes.read} files read, ${outcomes.refused} refused`);
