import fc from "fast-check";
import { expect, it } from "vitest";
import { versionOf } from "../records/index.ts";
import { followsChanges } from "./following.ts";
import { mergeProgress, type Progress, type StreamProgress } from "./progress.ts";

const SEEDED = { seed: 13, numRuns: 500 };
const NONE: Progress = { run: 0, ranges: {} };
const RANGE_SIZE = 5;

function stream(time: number, drained: boolean): StreamProgress {
  const token = `82${versionOf(time, 0)}`;
  return { token, wholeToken: token, publishedUpTo: versionOf(drained ? time : time - 1, 0), changes: {}, uuids: {} };
}

/** Any update that some extractor of one job could write. */
const update = fc.oneof(
  fc.tuple(fc.integer({ min: 1, max: 3 }), fc.nat(2), fc.nat(RANGE_SIZE + 1)).map(([run, range, count]) => ({
    run,
    ranges: { [range]: count > RANGE_SIZE ? { count: RANGE_SIZE, done: true } : { count, position: `after ${count}` } },
  })),
  fc.integer({ min: 1, max: 3 }).map((run) => ({ run, ranges: {}, end: { topic: [run] } })),
  fc
    .tuple(fc.integer({ min: 1, max: 4 }), fc.boolean())
    .map(([time, drained]) => ({ ...NONE, stream: stream(time, drained) })),
) as fc.Arbitrary<Progress>;

const merged = (updates: Progress[]): Progress => updates.reduce(mergeProgress, NONE);

it("any order and any repeats of the updates give the same progress", () => {
  const shuffled = fc
    .array(update)
    .chain((updates) =>
      fc.tuple(fc.constant(updates), fc.shuffledSubarray([...updates, ...updates], { minLength: 2 * updates.length })),
    );
  fc.assert(
    fc.property(shuffled, ([updates, again]) => void expect(merged(again)).toEqual(merged(updates))),
    SEEDED,
  );
});

it("a merged state can stand in for the updates that it came from, as it does when the log is trimmed", () => {
  fc.assert(
    fc.property(fc.array(update), fc.array(update), (early, late) => {
      expect(merged([merged(late), merged(early)])).toEqual(merged([...early, ...late]));
    }),
    SEEDED,
  );
});

it("changes neither of its arguments", () => {
  fc.assert(
    fc.property(fc.array(update).map(merged), update, (known, next) => {
      const before = structuredClone([known, next]);
      mergeProgress(known, next);
      expect([known, next]).toEqual(before);
    }),
    SEEDED,
  );
});

it("a range moves only on, and one that is done stays done", () => {
  const of = (range): Progress => ({ run: 1, ranges: { 0: range } });
  expect(merged([of({ count: 7 }), of({ count: 3 })])).toEqual(of({ count: 7 }));
  expect(merged([of({ count: 7 }), of({ count: 5, done: true }), of({ count: 9 })])).toEqual(
    of({ count: 5, done: true }),
  );
});

it("a new run begins with no ranges and no end, but keeps the stream", () => {
  const first = { run: 1, ranges: { 0: { count: 1 } }, end: { topic: [1] }, stream: stream(2, true) };
  const second = { run: 2, ranges: { 1: { count: 4 } } };
  expect(merged([first, second])).toEqual({ ...second, stream: stream(2, true) });
});

it("a job follows changes once a command, its log or its load says so", () => {
  const quiet = { follow: false, log: { stream: undefined }, load: { followed: false } };
  const signs = [{}, { follow: true }, { log: { stream: stream(1, true) } }, { load: { followed: true } }];
  expect(signs.map((sign) => followsChanges({ ...quiet, ...sign }))).toEqual([false, true, true, true]);
});
