import type { Pace } from "@mongo2yb/common/api";

const WINDOW_MS = 10_000;
const SHORTEST_MS = 900;

/** Works out rates over the last few seconds, for any number of named counts. */
export class PaceMeter {
  private readonly samples = new Map<string, { at: number; count: number }[]>();

  measure(name: string, count: number, left: number): Pace {
    const at = performance.now();
    const samples = (this.samples.get(name) ?? []).filter((sample) => at - sample.at <= WINDOW_MS);
    this.samples.set(name, [...samples, { at, count }]);
    const [oldest] = samples;
    if (!oldest || at - oldest.at < SHORTEST_MS) return { rate: null, secondsLeft: null };
    const rate = Math.max(0, ((count - oldest.count) * 1000) / (at - oldest.at));
    return { rate: Math.round(rate), secondsLeft: rate > 0 ? Math.ceil(Math.max(0, left) / rate) : null };
  }
}
