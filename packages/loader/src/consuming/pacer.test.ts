import { expect, test } from "vitest";
import { Pacer } from "./pacer.ts";

const MB = 1 << 20;

/** Runs a pacer against a target that takes `msFor(bytes, batches under way, now)`, where undefined is a timeout. */
function simulate(pacer, seconds, msFor, mostAtOnce = Number.POSITIVE_INFINITY) {
  const running = [];
  const paces = [];
  for (let now = 0; now < seconds * 1000; ) {
    const starting = Math.min(pacer.pace.connections, mostAtOnce) - running.length;
    for (let n = 0, atOnce = running.length + starting; n < starting; n++) {
      const bytes = pacer.pace.batchBytes;
      const ms = msFor(bytes, atOnce, now);
      running.push({ ticket: pacer.begin(now), bytes: ms && bytes, endsAt: now + (ms ?? 1000) + running.length });
    }
    const { ticket, bytes, endsAt } = running.sort((a, b) => b.endsAt - a.endsAt).pop();
    now = endsAt;
    if (bytes === undefined) pacer.overloaded(ticket, now);
    pacer.end(ticket, bytes, now);
    paces.push({ now, ...pacer.pace });
  }
  return paces;
}

const newPacer = (first = 4, most = 16) => new Pacer(first, most, () => {});
const shareOf = (paces, isSo) => paces.filter(isSo).length / paces.length;
const eachSlowly = (bytes) => 10 + (250 * bytes) / MB;

test("connections rise within two seconds while each adds throughput, and stay within the limit and the memory", () => {
  const paces = simulate(newPacer(), 30, eachSlowly);
  expect(paces.find(({ connections }) => connections === 16).now).toBeLessThan(2000);
  expect(shareOf(paces, ({ connections }) => connections === 16)).toBeGreaterThan(0.9);
  expect(Math.max(...paces.map(({ connections, batchBytes }) => connections * batchBytes))).toBeLessThanOrEqual(
    16 * MB,
  );
  expect(Math.max(...simulate(newPacer(4, 6), 30, eachSlowly).map(({ connections }) => connections))).toBe(6);
});

test.each([4, 8])(
  "a target that is at its limit with %i connections is given no more, apart from a rare try",
  (limit) => {
    const paces = simulate(newPacer(), 120, (bytes, atOnce) => eachSlowly(bytes) * Math.max(1, atOnce / limit));
    expect(shareOf(paces, ({ connections }) => connections === limit)).toBeGreaterThan(0.75);
  },
);

test("batches grow where each costs a round trip, and not where large ones are slower", () => {
  const sharing = (ms) => (bytes, atOnce) => ms(bytes / MB) * Math.max(1, atOnce / 4);
  expect(
    simulate(
      newPacer(),
      20,
      sharing((mb) => 100 + 20 * mb),
    ).at(-1).batchBytes,
  ).toBe(4 * MB);
  expect(
    shareOf(
      simulate(
        newPacer(),
        60,
        sharing((mb) => 50 * mb * mb),
      ),
      ({ batchBytes }) => batchBytes === MB,
    ),
  ).toBeGreaterThan(0.9);
});

test("connections are given back once they add nothing", () => {
  const paces = simulate(
    newPacer(),
    60,
    (bytes, atOnce, now) => eachSlowly(bytes) * Math.max(1, now > 3000 ? atOnce / 4 : 1),
  );
  expect(paces.some(({ connections }) => connections === 16)).toBe(true);
  expect(
    shareOf(
      paces.filter(({ now }) => now > 30_000),
      ({ connections }) => connections === 4,
    ),
  ).toBeGreaterThan(0.8);
});

test("connections that have nothing to write are not added to", () => {
  expect(Math.max(...simulate(newPacer(), 30, eachSlowly, 2).map(({ connections }) => connections))).toBe(4);
});

test("timeouts halve both once for the batches under way, and the pace comes back when they end", () => {
  const isOverloaded = (atOnce, now) => now > 5000 && now < 12_000 && atOnce > 4;
  const paces = simulate(newPacer(), 40, (bytes, atOnce, now) =>
    isOverloaded(atOnce, now) ? undefined : eachSlowly(bytes),
  );
  const lowest = paces.filter(({ now }) => now > 5000).reduce((a, b) => (b.connections < a.connections ? b : a));
  expect(lowest.connections).toBeGreaterThanOrEqual(2);
  expect(lowest.connections).toBeLessThanOrEqual(4);
  expect(lowest.batchBytes).toBeLessThan(MB / 2);
  expect(paces.at(-1)).toMatchObject({ connections: 16, batchBytes: MB });
});
