import { keyTextOf, versionOf } from "@mongo2yb/common/records";
import fc from "fast-check";
import { expect, it } from "vitest";
import { becomesRows, type Item, itemOf } from "../item.ts";
import type { Checkpoint } from "../state/checkpoint.ts";
import type { Shadow } from "../state/shadow.ts";
import { TALLY_JSON } from "../state/stored-format.ts";
import { countsByPath, EMPTY_TALLY, NOTE_KINDS, OTHER_PATHS } from "../state/tally.ts";
import { type BatchResult, countBatch } from "./counts.ts";
import { isFresh, needsShadow, newestOfEachKey, shadowOf } from "./versions.ts";

const SEEDED = { seed: 13, numRuns: 300 };
const START: Checkpoint = {
  topic: "t",
  partition: 0,
  nextOffset: 0,
  lastRecord: undefined,
  written: 0,
  minVersion: versionOf(0, 0),
  hasShadows: false,
  hasDeadLetters: false,
  tally: EMPTY_TALLY,
  sweptRun: 0,
  cutOver: false,
};
const NOTHING: BatchResult = {
  written: [],
  notes: new Map(),
  replaced: new Set(),
  overwritten: 0,
  removed: 0,
  stale: [],
  shadowed: [],
  deadLetters: 0,
};

function record(operation, time: number, key = "1", flags: Partial<Item> = {}): Item {
  return {
    ...itemOf(Buffer.from(key), Buffer.from("{}"), { operation, version: versionOf(time, 0), flaw: "none" }, 0),
    ...flags,
  };
}

/** A table and its shadows in memory. */
class Model {
  readonly rows = new Set<string>();
  readonly shadows = new Map<string, Shadow>();
  checkpoint = START;

  write(batch: Item[]): void {
    const known = (item: Item) => ({
      minVersion: START.minVersion,
      shadow: this.shadows.get(keyTextOf(item)),
      deadLetter: undefined,
    });
    const offered = newestOfEachKey(batch, keyTextOf);
    const fresh = offered.filter((item) => isFresh(item, known(item)));
    const written = fresh.filter(becomesRows);
    const replaced = new Set([...written.keys()].filter((position) => this.rows.has(keyTextOf(written[position]))));
    const removed = fresh.filter((item) => !becomesRows(item) && this.rows.delete(keyTextOf(item))).length;
    const shadowed = fresh
      .filter(needsShadow)
      .map((item) => ({ item, before: known(item).shadow, after: shadowOf(item, item.header) }));
    for (const item of written) this.rows.add(keyTextOf(item));
    for (const { item, after } of shadowed) this.shadows.set(keyTextOf(item), after);
    const stale = offered.filter((item) => !fresh.includes(item));
    this.checkpoint = countBatch(this.checkpoint, { ...NOTHING, written, replaced, removed, shadowed, stale });
  }
}

const batches = fc.array(
  fc.array(
    fc
      .tuple(
        fc.constantFrom("change", "delete"),
        fc.integer({ min: 1, max: 6 }),
        fc.constantFrom("1", "2", "3", "4"),
        fc.boolean(),
      )
      .map(([operation, time, key, drops]) =>
        record(operation, time, key, drops && operation === "change" ? { dropped: true } : {}),
      ),
  ),
);

it("after any batches, the counts are those of the rows and of the dropped documents", () => {
  fc.assert(
    fc.property(batches, (all) => {
      const model = new Model();
      for (const batch of all) model.write(batch);
      const { written, tally, hasShadows } = model.checkpoint;
      const dropped = [...model.shadows.values()].filter(({ state }) => state === "dropped").length;
      expect([written, tally.dropped, hasShadows]).toEqual([model.rows.size, dropped, model.shadows.size > 0]);
    }),
    SEEDED,
  );
});

it("batches that come again change no count but the stale records", () => {
  fc.assert(
    fc.property(batches, (all) => {
      const model = new Model();
      for (const batch of all) model.write(batch);
      const once = model.checkpoint;
      for (const batch of all) model.write(batch);
      const repeats = all.reduce((sum, batch) => sum + new Set(batch.map(keyTextOf)).size, 0);
      expect(model.checkpoint).toEqual({ ...once, tally: { ...once.tally, stale: once.tally.stale + repeats } });
    }),
    SEEDED,
  );
});

it("a first read that comes twice is noted once, but a change is noted each time", () => {
  const ofDocument = [
    { kind: "misfit", path: "n" },
    { kind: "sourceFilled", path: "note" },
  ] as const;
  const { tally, written } = countBatch(START, {
    ...NOTHING,
    written: [record("snapshot", 1), record("snapshot", 1), record("change", 2)],
    notes: new Map([0, 1, 2].map((position) => [position, ofDocument])),
    replaced: new Set([1, 2]),
  });
  expect([written, countsByPath(tally.notes, "misfit"), countsByPath(tally.notes, "sourceFilled")]).toEqual([
    1,
    { n: 2 },
    { note: 3 },
  ]);
});

it("a sweep, a repair and a retry count as neither changes nor stale records", () => {
  const ours = [record("delete", 1, "1", { swept: true }), record("delete", 1, "2", { repairs: true })];
  const shadowed = ours.map((item) => ({ item, before: undefined, after: shadowOf(item, item.header) }));
  const stale = [ours[0], record("change", 1, "3", { retry: 1 })];
  expect(countBatch(START, { ...NOTHING, shadowed, stale }).tally).toEqual(EMPTY_TALLY);
});

it("a dead letter and an overwritten row from elsewhere are remembered", () => {
  const counted = countBatch(START, { ...NOTHING, written: [record("snapshot", 1)], overwritten: 1, deadLetters: 1 });
  expect(counted).toEqual({ ...START, written: 1, hasDeadLetters: true, tally: { ...EMPTY_TALLY, overwritten: 1 } });
  expect(countBatch(counted, NOTHING)).toEqual(counted);
});

it("generated field names stay within bounds, and none is lost from the sum", () => {
  const notes = new Map(Array.from({ length: 1000 }, (_, n) => [n, [{ kind: "unforeseen", path: `f${n}` }] as const]));
  const counts = countsByPath(countBatch(START, { ...NOTHING, notes }).tally.notes, "unforeseen");
  expect([Object.keys(counts).length, counts[OTHER_PATHS]]).toEqual([201, 800]);
});

it("a tally is stored under the released names, and comes back whatever its paths hold", () => {
  const released = '{"stale":2,"misfit:a:b":1,"claimed:note":3}';
  expect(TALLY_JSON.write(TALLY_JSON.read(released))).toBe(released);
  expect(TALLY_JSON.read(released).notes).toEqual([
    { kind: "misfit", path: "a:b", count: 1 },
    { kind: "sourceFilled", path: "note", count: 3 },
  ]);
  const path = fc.oneof(fc.string(), fc.constantFrom("__proto__", "stale", "misfit:x"));
  const note = fc.record({ kind: fc.constantFrom(...NOTE_KINDS), path, count: fc.integer({ min: 1 }) });
  fc.assert(
    fc.property(
      fc.uniqueArray(note, { selector: ({ kind, path }) => `${kind} ${path}` }),
      fc.nat(),
      (notes, dropped) => {
        const tally = { ...EMPTY_TALLY, dropped, notes };
        expect(TALLY_JSON.read(TALLY_JSON.write(tally))).toEqual(tally);
      },
    ),
    SEEDED,
  );
});
