import { expect, test } from "vitest";
import { column, numbersIn, resultsOf, upTo } from "../copy/results.ts";
import { newWorld, set, TRANSPORTS, testEach } from "../harness/index.ts";

const linesOf = (numbers: number[]) => numbers.map((n) => `{"n":${n}}\n`).join("");

testEach(TRANSPORTS)("an export's bad document is a dead letter, and all others arrive: %s", async (transport) => {
  const world = await newWorld(transport);
  const lines = ['{"big":9007199254740993}', '{"big":9007199254740993}', '{"big":oops}', '{"big":NumberLong("-1")}'];
  world.from = world.file("My People.json", Buffer.from(`\ufeff${lines.join("\r\n")}`, "utf16le"));
  const migrated = await world.run("migrate", ["--mode", "flat"]);
  expect(migrated.code).toBe(3);
  expect(resultsOf(migrated)["My People"]).toMatchObject({ read: 4, written: 3, deadLetters: 1 });
  expect(await column(world, 'SELECT big FROM "My People" ORDER BY 1')).toEqual([
    "-1",
    "9007199254740993",
    "9007199254740993",
  ]);
  const { reason, value } = JSON.parse(
    (await world.succeed("dead-letters list", ["--out", "-"])).stdout.split("\n")[0],
  );
  expect(reason).toMatch(/^My People\.json, line 3: /);
  expect(JSON.parse(value).text).toBe(lines[2]);
  expect(resultsOf(await world.run("verify"))["My People"]).toMatchObject({ missing: 0, extra: 0, deadLetters: 1 });

  lines[2] = '{"big":3}';
  world.file("My People.json", lines.join("\n"));
  expect(resultsOf(await world.succeed("migrate", ["--catch-up"]))["My People"]).toMatchObject({ written: 4 });
});

test("a cut export is never complete, and its whole copy finishes the job", async () => {
  const world = await newWorld("direct");
  // Past what planning reads, so that the copy has begun when the cut is met.
  const whole = linesOf(upTo(9000)).replaceAll("{", `{"pad":"${"x".repeat(4000)}",`);
  world.from = world.file("t.json", whole.slice(0, -5));
  for (const _ of ["at first", "again"]) {
    const { code, log } = await world.run("migrate");
    expect({ code, log }).toEqual({ code: 1, log: expect.stringMatching(/t\.json is cut short.* line 9000/) });
  }
  expect((await world.succeed("status")).json.phase).toBe("extracting");
  world.file("t.json", whole);
  await world.succeed("migrate", ["--catch-up"]);
  expect(await world.sql("SELECT count(*)::int, count(DISTINCT doc->'n')::int AS numbers FROM t")).toEqual([
    { count: 9000, numbers: 9000 },
  ]);
});

test("a killed copy of an array without ids goes on, and repeats no document", async () => {
  const world = await newWorld("kafka");
  world.from = world.file("t.json", `[${linesOf(upTo(30_000)).trim().replaceAll("\n", ",")}]`);
  const slowly = set({ "mongo.maxDocsPerSecond": 10_000 });
  expect((await world.run("migrate", slowly, { strike: { step: "progressRecorded" } })).signal).toBe("SIGKILL");
  expect(resultsOf(await world.succeed("migrate")).t).toMatchObject({ read: 30_000, written: 30_000 });
  expect(await numbersIn(world, "t")).toEqual(upTo(30_000));
});

test("two documents of one id in an export are never taken for one without a word", async () => {
  const world = await newWorld("direct");
  world.from = world.file("t.json", '{"_id":1,"n":1}\n{"_id":1,"n":2}\n');
  const { code, json } = await world.run("migrate");
  expect({ code, ok: json.ok }).toEqual({ code: 3, ok: false });
});

test("what else is in a folder is a caveat, and two jobs give documents without an id other keys", async () => {
  const world = await newWorld("direct");
  const to = world.targetMongo();
  world.from = world.folder("january", { "t.json": '{"n":1}', "README.md": "", "u.csv": "a,b", "more/v.json": "{}" });
  const { caveats } = (await world.succeed("migrate")).json;
  expect(caveats.map(({ kind, namespace }) => `${kind} ${namespace}`)).toEqual([
    "not-copied january.more",
    "not-copied january.u.csv",
  ]);

  const second = ["--job", "second", "--from", world.folder("february", { "t.json": '{"n":2}' })];
  await world.succeed("migrate", [...second, ...set({ "mongoTarget.existing": "overwrite" })]);
  expect(await to.collection("t").distinct("n")).toEqual([1, 2]);
});
