import { formatHeader, keyTextOf, versionOf } from "@mongo2yb/common/records";
import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { type Item, itemOf } from "../item.ts";
import type { Shadow } from "../state/shadow.ts";
import { isFresh, needsShadow, newestOfEachKey, shadowOf, supersedes } from "./versions.ts";

const SEEDED = { seed: 13, numRuns: 500 };
const at = (time: number) => versionOf(time, 0);

function record(operation, time: number, key = "1", flags: Partial<Item> = {}): Item {
  return {
    ...itemOf(Buffer.from(key), Buffer.from("{}"), { operation, version: at(time), flaw: "none" }, 0),
    ...flags,
  };
}

/** What the target ends up with when each batch is written in turn, with every write remembered. */
function load(batches: Item[][]): Map<string, Item> {
  const held = new Map<string, Item>();
  for (const batch of batches) {
    for (const item of newestOfEachKey(batch, keyTextOf)) {
      const known = held.get(keyTextOf(item));
      const shadow = known && shadowOf(known, known.header);
      if (isFresh(item, { minVersion: at(0), shadow, deadLetter: undefined })) held.set(keyTextOf(item), item);
    }
  }
  return held;
}

const records = (operations: string[]) =>
  fc.array(
    fc
      .tuple(fc.constantFrom(...operations), fc.nat(3), fc.constantFrom("1", "2", "3"))
      .map(([operation, time, key]) => record(operation, time, key)),
    { maxLength: 20 },
  );

describe("a tie", () => {
  it.each([
    ["snapshot", "snapshot", "row", false],
    ["snapshot", "change", "row", false],
    ["snapshot", "change", "deleted", false],
    ["change", "snapshot", "row", true],
    ["change", "snapshot", "dropped", true],
    ["change", "change", "row", false],
    ["change", "change", "deleted", false],
    ["change", "reread", "row", false],
    ["change", "sweep", "deleted", true],
    ["reread", "reread", "row", true],
    ["reread", "change", "deleted", true],
    ["sweep", "reread", "row", false],
    ["sweep", "change", "row", false],
    ["sweep", "reread", "letter", false],
    ["sweep", "reread", "dropped", true],
    ["sweep", "change", "deleted", true],
  ] as const)("of a %s with a known %s (%s): %s", (kind, knownKind, state, wins) => {
    const next: Shadow = { version: at(1), kind, state: kind === "sweep" ? "deleted" : "row" };
    expect(supersedes(next, { version: at(1), kind: knownKind, state })).toBe(wins);
  });

  it("goes to a repair, even one that deletes", () => {
    const shadow = shadowOf(record("change", 1), record("change", 1).header);
    const known = { minVersion: at(0), shadow, deadLetter: undefined };
    expect(isFresh(record("delete", 1, "1", { repairs: true }), known)).toBe(true);
    expect(isFresh(record("delete", 1), known)).toBe(false);
  });
});

it("the higher version wins, whatever the writes are", () => {
  const shadow = fc.record({
    version: fc.nat(3).map(at),
    kind: fc.constantFrom("snapshot", "change", "reread", "sweep"),
    state: fc.constantFrom("row", "deleted", "dropped", "letter"),
  });
  fc.assert(
    fc.property(shadow, shadow, (next, known) => {
      fc.pre(next.version !== known.version);
      expect(supersedes(next, known)).toBe(next.version > known.version);
    }),
    SEEDED,
  );
});

it("the winner does not depend on where the batches are cut", () => {
  fc.assert(
    fc.property(records(["snapshot", "change", "delete", "reread"]), (items) => {
      const [together, oneByOne] = [load([items]), load(items.map((item) => [item]))];
      expect(together.size).toBe(oneByOne.size);
      for (const [key, winner] of together) expect(items.indexOf(winner)).toBe(items.indexOf(oneByOne.get(key)));
    }),
    SEEDED,
  );
});

it("any order and any repeats give one result, as long as no two changes of a key share a version", () => {
  const distinct = records(["snapshot", "change", "delete"]).map((items) => [
    ...new Map(
      items.map((item) => [[keyTextOf(item), item.header.version, item.header.operation === "snapshot"].join(), item]),
    ).values(),
  ]);
  const shuffled = distinct.chain((items) =>
    fc.tuple(fc.constant(items), fc.shuffledSubarray([...items, ...items], { minLength: 2 * items.length })),
  );
  fc.assert(
    fc.property(shuffled, ([items, again]) => {
      expect(load([again.slice(0, 5), again.slice(5)])).toEqual(load([items]));
    }),
    SEEDED,
  );
});

it("nothing below a partition's minimum version is written, not even a retry", () => {
  const item = record("reread", 1);
  const known = { shadow: undefined, deadLetter: formatHeader(item.header) };
  expect([item, { ...item, retry: 1 }].map((each) => isFresh(each, { ...known, minVersion: at(2) }))).toEqual([
    false,
    false,
  ]);
  expect([item, { ...item, retry: 1 }].map((each) => isFresh(each, { ...known, minVersion: at(1) }))).toEqual([
    true,
    true,
  ]);
});

it("a retry is written only while its dead letter is still the key's", () => {
  const retry = record("change", 1, "1", { retry: 1 });
  const fresh = (deadLetter) =>
    isFresh(retry, { minVersion: at(0), shadow: shadowOf(retry, retry.header), deadLetter });
  expect([formatHeader(retry.header), formatHeader(record("change", 2).header), undefined].map(fresh)).toEqual([
    true,
    false,
    false,
  ]);
});

it("a first read leaves a shadow only if the transform dropped it", () => {
  const items = [
    record("snapshot", 1),
    record("snapshot", 1, "1", { dropped: true }),
    record("change", 1),
    record("delete", 1),
  ];
  expect(items.map(needsShadow)).toEqual([false, true, true, true]);
});
