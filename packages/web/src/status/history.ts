import type { Sample } from "./live.ts";

const MOST_SAMPLES = 600;

/** The samples since the server began. The longer it runs, the more of them each point stands for. */
export class History {
  private points: Sample[] = [];
  private pending: Sample[] = [];
  private samplesPerPoint = 1;

  get samples(): Sample[] {
    return this.pending.length > 0 ? [...this.points, merged(this.pending)] : this.points;
  }

  add(sample: Sample): void {
    if (this.pending.push(sample) < this.samplesPerPoint) return;
    this.points.push(merged(this.pending.splice(0)));
    if (this.points.length < MOST_SAMPLES) return;
    this.points = Array.from({ length: MOST_SAMPLES / 2 }, (_, pair) =>
      merged(this.points.slice(2 * pair, 2 * pair + 2)),
    );
    this.samplesPerPoint *= 2;
  }
}

/** The mean rate, and the highest lag, as a peak is what people look for. */
function merged(samples: Sample[]): Sample {
  const rates = samples.flatMap(({ rate }) => rate ?? []);
  const lags = samples.flatMap(({ lag }) => lag ?? []);
  return {
    at: (samples.at(-1) as Sample).at,
    rate: rates.length > 0 ? Math.round(rates.reduce((sum, rate) => sum + rate) / rates.length) : null,
    lag: lags.length > 0 ? Math.max(...lags) : null,
  };
}
