import { expect, onTestFinished, test } from "vitest";
import { refusal, resultsOf } from "../copy/results.ts";
import { newWorld, REPEAT, SLOW, set, withDatabase } from "../harness/index.ts";
import { startMongo } from "../servers/index.ts";

const contentsOf = (db, name = "t") => db.collection(name).find().sort({ _id: 1 }).toArray();
const OURS = [0, 1].map((_id) => ({ _id, from: "source" }));
const THEIRS = [1, 7].map((_id) => ({ _id, from: "elsewhere" }));

async function filledTarget() {
  const world = await newWorld("kafka");
  const to = world.targetMongo();
  await world.db.collection("t").insertMany(OURS);
  await to.collection("t").insertMany(THEIRS);
  return { world, to };
}

test("a collection with documents is refused; overwritten by id, its other documents outlast all that the job does", async () => {
  const { world, to } = await filledTarget();
  expect(refusal(await world.run("migrate"))).toMatch(/already holds documents.*\n.*mongoTarget\.existing/);
  expect(await contentsOf(to)).toEqual(THEIRS);

  const overwrite = set({ "mongoTarget.existing": "overwrite" });
  await world.succeed("migrate", overwrite);
  expect(await contentsOf(to)).toEqual([...OURS, THEIRS[1]]);
  await world.db.collection("t").deleteOne({ _id: 0 });
  for (const command of ["migrate --catch-up", "verify --repair", "load --replay --yes"]) {
    await world.succeed(command);
    expect(await contentsOf(to)).toEqual([OURS[1], THEIRS[1]]);
  }
});

test("`empty` empties once, and after a cutover the application's documents are not taken unasked", async () => {
  const { world, to } = await filledTarget();
  const empty = set({ "mongoTarget.existing": "empty" });
  await world.succeed("migrate", empty);
  expect(await contentsOf(to)).toEqual(OURS);
  await world.succeed("cutover");
  await to.collection("t").insertOne(THEIRS[1]);
  await world.run("migrate", empty);
  for (const command of ["migrate --catch-up", "verify --repair"]) refusal(await world.run(command));
  expect(await contentsOf(to)).toEqual([...OURS, THEIRS[1]]);

  await world.succeed("verify --repair --yes");
  expect(await contentsOf(to, "mongo2yb.saved_documents")).toMatchObject([{ action: "deleted", document: THEIRS[1] }]);
});

test("a second job is refused, the target is no source of bookkeeping, and `clean` leaves the documents", async () => {
  const world = await newWorld("direct");
  const other = await world.neighbour();
  const to = world.targetMongo();
  await world.db.collection("t").insertMany(OURS);
  await other.db.collection("t").insertMany(THEIRS);
  expect(refusal(await world.run("migrate", ["--to", world.from]))).toContain("The target is the source itself");
  await world.succeed("migrate");

  const onwards = await other.succeed("plan", ["--from", world.to]);
  expect(Object.keys(resultsOf(onwards))).toEqual(["t"]);
  other.targetMongo();
  expect(refusal(await other.run("migrate"))).toContain(`belongs to the job "${world.name}"`);

  await world.succeed("clean --yes");
  expect(await to.listCollections({ name: "shadow_t" }).toArray()).toEqual([]);
  expect(await contentsOf(to)).toEqual(OURS);
});

test("the doctor passes a replica set, and a standalone server is told how to become one", SLOW, async () => {
  const world = await newWorld("direct");
  const to = world.targetMongo();
  expect((await world.succeed("doctor")).json.checks).toMatchObject([{ ok: true }, { name: "Transactions", ok: true }]);
  expect(await to.listCollections().toArray()).toEqual([]);

  const standalone = await startMongo({ standalone: true });
  onTestFinished(() => standalone.remove());
  await world.db.collection("t").insertMany(OURS);
  expect(refusal(await world.run("migrate", ["--to", withDatabase(standalone.uri, "shop")]))).toContain("--replSet");
});

test("a document from elsewhere stays when the source's of that id is dropped", REPEAT, async () => {
  const world = await newWorld("direct");
  const to = world.targetMongo().collection("items");
  await world.fill("items", 2, (_id) => ({ _id }));
  await to.insertOne({ _id: 1, mine: true });
  const transform = world.file("drop.mjs", "export default (doc) => (doc._id === 1 ? null : doc);");
  const args = set({ "mongoTarget.existing": "overwrite", "transform.file": transform });
  await world.succeed("migrate", args);
  await world.succeed("migrate --catch-up", args);
  expect(await to.find().sort({ _id: 1 }).toArray()).toEqual([{ _id: 0 }, { _id: 1, mine: true }]);
});
