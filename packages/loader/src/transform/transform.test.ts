import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ByteWriter, writeDocumentJson } from "@mongo2yb/common/ejson";
import { Failure, Refusal } from "@mongo2yb/common/runtime";
import fc from "fast-check";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { arbitraryDocument } from "../../../../test/data/arbitrary-bson.ts";
import { openTransform, type Transform } from "./index.ts";

vi.setConfig({ testTimeout: 60_000 });

function write(name: string, source: string, packageType = "commonjs"): string {
  const folder = mkdtempSync(join(tmpdir(), "mongo2yb-transform-"));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  writeFileSync(join(folder, "package.json"), JSON.stringify({ type: packageType }));
  writeFileSync(join(folder, name), source);
  return join(folder, name);
}

async function open(file: string, timeoutMs = 20_000): Promise<Transform> {
  const transform = await openTransform(file, timeoutMs);
  onTestFinished(() => transform.close());
  return transform;
}

async function run(transform: Transform, ...documents: string[]): Promise<string[]> {
  const outcomes = await transform.apply(
    "shop.orders",
    documents.map((json) => Buffer.from(json)),
  );
  return outcomes.map((outcome) => {
    if (outcome.kind === "changed") return outcome.json.toString();
    return outcome.kind === "failed" ? `failed: ${outcome.reason}` : "dropped";
  });
}

/** A process whose parent is gone may linger as a zombie where nothing reaps it. */
function isRunning(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return process.platform !== "linux" || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
  } catch {
    return false;
  }
}

const LANGUAGES = [
  {
    name: "t.js",
    copy: "export default (doc) => ({ ...doc });",
    byAction: `export default async function (doc, { namespace }) {
      switch (doc.do) {
        case "drop": return null;
        case "throw": throw new RangeError("too big");
        case "id": return { ...doc, _id: 99 };
        case "noId": return { a: 1 };
        case "list": return [doc];
        case "set": return { ...doc, bad: new Set() };
        case "cycle": doc.self = doc; return doc;
        case "exit": process.exit(7);
        case "hang": console.log(process.pid); for (;;);
      }
      return { _id: doc._id, namespace };
    }`,
    forgetful: "export default (doc) => { doc.a = 1; };",
    compute: `export default (d, { bson }) => ({ _id: d._id, price: d.price * 2, next: d.n + 1n, year: d.at.getUTCFullYear(),
      hex: d._id.toHexString(), big: 2 ** 40, amount: new bson.Decimal128(d.amount + "0"), $date: 1 });`,
    broken: "export default (doc) => doc;\nlet = = 1;",
  },
  {
    name: "t.py",
    copy: "import copy\ndef transform(doc):\n  return copy.deepcopy(doc)",
    byAction: `import os, re
def transform(doc, namespace):
  action = doc.get("do")
  if action == "drop": return None
  if action == "throw": raise ValueError("too big")
  if action == "id": return {**doc, "_id": 99}
  if action == "noId": return {"a": 1}
  if action == "list": return [doc]
  if action == "set": return {**doc, "bad": set()}
  if action == "cycle": doc["self"] = doc; return doc
  if action == "exit": os._exit(7)
  if action == "hang": print(os.getpid()); re.match("(a+)+$", "a" * 99 + "b")
  return {"_id": doc["_id"], "namespace": namespace}`,
    forgetful: 'def transform(doc):\n  doc["a"] = 1',
    compute: `from decimal import Decimal
def transform(d):
  return {"_id": d["_id"], "price": d["price"] * 2, "next": d["n"] + 1, "year": d["at"].year,
    "hex": str(d["_id"]), "big": 2 ** 40, "amount": d["amount"] * Decimal("1.0"), "$date": 1}`,
    broken: "import os\ndef transform(doc) return doc",
  },
];

describe.each(LANGUAGES)("a transform in $name", ({ name, ...sources }) => {
  it("gives back the same bytes for any document that it only copies", async () => {
    const transform = await open(write(name, sources.copy));
    const documents = fc.sample(arbitraryDocument, { seed: 5, numRuns: 3000 }).flatMap((bson) => {
      const out = new ByteWriter(256);
      return writeDocumentJson(bson, 0, out) === "none" ? [out.toString()] : [];
    });
    documents.push(
      '{"_id":1.0,"b":1,"10":2.0,"2":[1,1.0,{"$numberLong":"1"}],"__proto__":{"_bsontype":"Long"},"$$oid":"x","toJSON":1}',
      '{"a":[1e+21,100000000000000000000.0,12345678901234568.0,0.000001,1e-7,5e-324,{"$numberDouble":"-0.0"}]}',
      '{"a":{"$date":{"$numberLong":"9223372036854775807"}},"b":{"$date":{"$numberLong":"-62135596800001"}}}',
      `{"_id":2,"s":"${"\\u0001\u2028é".repeat(1_000_000)}"}`,
      `${'{"a":'.repeat(180)}1${"}".repeat(180)}`,
    );
    const results = await run(transform, ...documents);
    for (const [index, json] of documents.entries()) expect(results[index]).toBe(json);
  });

  it("receives natural values, and may return new ones", async () => {
    const id = "0123456789abcdef01234567";
    const given = `{"_id":{"$oid":"${id}"},"price":2.5,"n":{"$numberLong":"9007199254740992"},"at":{"$date":"2021-01-01T00:00:00.000Z"},"amount":{"$numberDecimal":"1.50"}}`;
    expect(await run(await open(write(name, sources.compute)), given)).toEqual([
      `{"_id":{"$oid":"${id}"},"price":5.0,"next":{"$numberLong":"9007199254740993"},"year":2021,"hex":"${id}","big":{"$numberLong":"1099511627776"},"amount":{"$numberDecimal":"1.500"},"$$date":1}`,
    ]);
  });

  it("drops or fails single documents, and goes on", async () => {
    const transform = await open(write(name, sources.byAction));
    const actions = ["drop", "throw", "id", "noId", "list", "set", "cycle"].map((word) => `{"_id":1,"do":"${word}"}`);
    const unreadable = ['{"a":1,"a":2}', '{"$rawBson":"AA=="}', "{\n}", '{"a":'];
    expect(await run(transform, ...actions, ...unreadable, '{"_id":1}')).toEqual([
      "dropped",
      expect.stringMatching(/^failed: \w+Error: too big \(t\.\w+:\d\)$/),
      ...Array(2).fill("failed: the transform changed or removed _id, which it must keep"),
      expect.stringContaining("must return a"),
      expect.stringMatching(/cannot be stored: .* a set/i),
      ...Array(5).fill(expect.stringMatching(/^failed/)),
      '{"_id":1,"namespace":"shop.orders"}',
    ]);
  });

  it("keeps overlapping calls apart", async () => {
    const transform = await open(write(name, sources.copy));
    const batches = [0, 1, 2].map((batch) => Array.from({ length: 2000 }, (_, n) => `{"_id":${n},"batch":${batch}}`));
    expect(await Promise.all([[], ...batches].map((batch) => run(transform, ...batch)))).toEqual([[], ...batches]);
  });

  it("does not take a forgotten return for a drop", async () => {
    expect(await run(await open(write(name, sources.forgetful)), "{}")).toEqual([
      expect.stringContaining("returned nothing"),
    ]);
  });

  it.each([
    ["hang", /t\.\w+ stopped at document "b" of shop\.orders: it made no progress.*\n.*transform\.timeoutSeconds/],
    ["exit", /stopped at document "b" of shop\.orders: its process exited with code 7/],
  ])("names the document at which it stopped (%s)", async (action, message) => {
    const transform = await open(write(name, sources.byAction), 1500);
    const running = run(transform, '{"_id":"a"}', `{"_id":"b","do":"${action}"}`, '{"_id":"c"}');
    await expect(running).rejects.toBeInstanceOf(Failure);
    await expect(running).rejects.toThrow(message);
    await expect(run(transform, '{"_id":"d"}')).rejects.toThrow(message);
  });

  it("prints to standard error, and dies with its parent even while it hangs", async () => {
    const script = `import { openTransform } from ${JSON.stringify(new URL("index.ts", import.meta.url).href)};
      const transform = await openTransform(${JSON.stringify(write(name, sources.byAction))}, 60000);
      await transform.apply("a.b", [Buffer.from('{"do":"hang"}')]);`;
    const parent = spawn(process.execPath, ["--import", "tsx", "--input-type=module", "--eval", script]);
    onTestFinished(() => void parent.kill("SIGKILL"));
    const pid = Number.parseInt(String(await once(parent.stderr, "data")), 10);
    expect(isRunning(pid)).toBe(true);
    parent.kill("SIGKILL");
    await expect.poll(() => isRunning(pid), { timeout: 5000 }).toBe(false);
  });

  it("is refused when it is missing, does not load, or has no function", async () => {
    await expect(openTransform(`${write(name, "")}.gone`, 1000)).rejects.toBeInstanceOf(Refusal);
    await expect(openTransform(write(name, sources.broken), 1000)).rejects.toThrow(/did not load: SyntaxError.*2\)/);
    await expect(openTransform(write(name, ""), 1000)).rejects.toThrow(/no (plain )?function/);
  });
});

it.each([
  ["t.js", "module", 'require("node:path"); module.exports = (doc) => doc;'],
  ["t.cjs", "module", "exports.transform = (doc) => doc;"],
  ["t.mjs", "commonjs", 'import "node:path"; export function transform(doc) { return doc; }'],
])("loads %s under a package of type %s", async (name, packageType, source) => {
  expect(await run(await open(write(name, source, packageType)), '{"_id":1}')).toEqual(['{"_id":1}']);
});

it("says so when python3 is missing", async () => {
  vi.stubEnv("PATH", tmpdir());
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(openTransform(write("t.py", ""), 1000)).rejects.toThrow(/needs python3/);
});
