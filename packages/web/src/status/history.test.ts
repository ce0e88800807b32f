import { expect, test } from "vitest";
import { History } from "./history.ts";

test("a day of samples stays small, spans the day, and keeps the mean rate and a peak of one second", () => {
  const history = new History();
  for (let at = 0; at < 86_400; at++) history.add({ at, rate: at % 2 === 0 ? 100 : 300, lag: at === 5000 ? 9999 : 1 });
  const { samples } = history;
  expect(samples.length).toBeLessThanOrEqual(600);
  expect([samples[0].at < 300, samples.at(-1).at]).toEqual([true, 86_399]);
  expect(new Set(samples.map(({ rate }) => rate))).toEqual(new Set([200]));
  expect(samples.filter(({ lag }) => lag === 9999)).toHaveLength(1);
});
