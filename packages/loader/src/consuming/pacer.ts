const FIRST_BATCH_BYTES = 1 << 20;
const LEAST_BATCH_BYTES = 128 << 10;
const MOST_BATCH_BYTES = 4 << 20;
/** For the batches on all connections together. */
const IN_FLIGHT_BYTES = 24 << 20;

/** Shorter rounds tell more of chance than of the target. */
const SHORTEST_ROUND_MS = 300;
/** With fewer of the connections at work, it is not the target that sets the pace. */
const BUSY_SHARE = 0.7;
/** A doubling is kept if throughput rises by this share of it. Connections cost the target more than larger batches do. */
const LEAST_GAIN = { connections: 0.3, batchBytes: 0 };
const FIRST_HOLD_MS = 2000;
const HOLD_AFTER_OVERLOAD_MS = 10_000;
const LONGEST_HOLD_MS = 60_000;

export interface Pace {
  readonly connections: number;
  readonly batchBytes: number;
}

/** A batch on its way into the target. */
export interface Ticket {
  readonly pace: Pace;
  readonly beganAt: number;
}

/**
 * Lets the target set a loader's pace. It doubles the connections, and then the batches, for as long as throughput
 * rises, and halves both when the target is overloaded. Times are in milliseconds, by the caller's clock.
 */
export class Pacer {
  pace: Pace;
  private inFlight = 0;
  private overloadedAt = Number.NEGATIVE_INFINITY;
  /** The batches that began and ended at the present pace. */
  private round = { since: 0, batches: 0, bytes: 0, ms: 0, inFlight: 0 };
  /** The step that is being tried, and what was before it. */
  private trial: { of: keyof Pace; before: Pace; throughput: number } | undefined;
  /** A step that brought nothing is tried again ever less often. */
  private readonly holds = {
    connections: { until: 0, ms: FIRST_HOLD_MS },
    batchBytes: { until: 0, ms: FIRST_HOLD_MS },
  };

  constructor(
    firstConnections: number,
    readonly mostConnections: number,
    private readonly onChange: (pace: Pace) => void,
  ) {
    this.pace = { connections: firstConnections, batchBytes: FIRST_BATCH_BYTES };
  }

  /** What all batches may take together. Each is cut at the first record batch past its size, so there is some slack. */
  get inFlightBytes(): number {
    return 1.25 * Math.max(IN_FLIGHT_BYTES, this.mostConnections * FIRST_BATCH_BYTES);
  }

  begin(now: number): Ticket {
    this.inFlight++;
    return { pace: this.pace, beganAt: now };
  }

  /** Call it for every ticket. `bytes` is undefined if the batch was not written. */
  end({ pace, beganAt }: Ticket, bytes: number | undefined, now: number): void {
    const { round } = this;
    const inFlight = this.inFlight--;
    if (pace !== this.pace || bytes === undefined) return;
    if (round.batches++ === 0) round.since = beganAt;
    round.bytes += bytes;
    round.ms += now - beganAt;
    round.inFlight += inFlight;
    if (round.batches >= pace.connections && now - round.since >= SHORTEST_ROUND_MS) this.judgeRound(now);
  }

  /** The batches that were under way together count as one sign. */
  overloaded({ beganAt }: Ticket, now: number): void {
    const { pace } = this;
    if (beganAt < this.overloadedAt) return;
    this.overloadedAt = now;
    this.trial = undefined;
    for (const hold of Object.values(this.holds)) hold.until = now + HOLD_AFTER_OVERLOAD_MS;
    this.goOnAt({
      connections: Math.ceil(pace.connections / 2),
      batchBytes: Math.max(LEAST_BATCH_BYTES, pace.batchBytes / 2),
    });
  }

  private judgeRound(now: number): void {
    const { pace, round, trial } = this;
    const atOnce = round.inFlight / round.batches;
    // Little's law, which needs no whole number of batches in a stretch of time.
    const throughput = (atOnce * round.bytes) / round.ms;
    this.trial = undefined;
    if (
      trial &&
      throughput < trial.throughput * (1 + LEAST_GAIN[trial.of] * (pace[trial.of] / trial.before[trial.of] - 1))
    ) {
      const hold = this.holds[trial.of];
      hold.until = now + hold.ms;
      hold.ms = Math.min(LONGEST_HOLD_MS, hold.ms * 2);
      this.goOnAt(trial.before);
      return;
    }
    const isBusy = atOnce >= BUSY_SHARE * pace.connections;
    const connections = Math.min(this.mostConnections, pace.connections * 2);
    const steps: [keyof Pace, Pace][] = [
      ["connections", isBusy ? withinMemory(connections, pace.batchBytes) : pace],
      ["batchBytes", withinMemory(pace.connections, pace.batchBytes * 2)],
    ];
    const [of, next] = steps.find(([name, step]) => step[name] > pace[name] && now >= this.holds[name].until) ?? [];
    if (of) this.trial = { of, before: pace, throughput };
    this.goOnAt(next);
  }

  /** Begins a round. A new object, so that the batches of an earlier pace can be told. */
  private goOnAt(pace: Pace | undefined): void {
    this.round = { since: 0, batches: 0, bytes: 0, ms: 0, inFlight: 0 };
    if (!pace) return;
    this.pace = { ...pace };
    this.onChange(pace);
  }
}

function withinMemory(connections: number, batchBytes: number): Pace {
  return {
    connections,
    batchBytes: Math.min(batchBytes, MOST_BATCH_BYTES, Math.max(FIRST_BATCH_BYTES, IN_FLIGHT_BYTES / connections)),
  };
}
