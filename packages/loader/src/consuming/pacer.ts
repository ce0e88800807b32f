const FIRST_BATCH_BYTES = 1 << 20;
const LEAST_BATCH_BYTES = 128 << 10;
const MOST_BATCH_BYTES = 4 << 20;
/** For the batches on all connections together. */
const IN_FLIGHT_BYTES = 16 << 20;

/** Shorter rounds tell more of chance than of the target. */
const SHORTEST_ROUND_MS = 300;
/** With fewer of the connections at work, it is not the target that sets the pace. */
const BUSY_SHARE = 0.7;
/** While our own code is being compiled, throughput rises whatever we do. Only a slow target is judged by then. */
const WARM_UP_MS = 4000;
const SLOW_BYTES_PER_MS = 5000;
const FIRST_HOLD_MS = 4000;
const HOLD_AFTER_GAIN_MS = 12_000;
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

type Step = "moreConnections" | "largerBatches" | "fewerConnections";

/** The share of the throughput before it that a step must reach to be kept. Connections have a price in the target. */
function leastRatio(step: Step, before: Pace, after: Pace): number {
  return step === "moreConnections" ? 1 + 0.25 * (after.connections / before.connections - 1) : 0.9;
}

/** The batches that began and ended at one pace. `busyMs` adds up the time of all batches, also of earlier ones. */
function newRound(since: number): Record<"since" | "batches" | "bytes" | "ms" | "busyMs", number> {
  return { since, batches: 0, bytes: 0, ms: 0, busyMs: 0 };
}

/**
 * Lets the target set a loader's pace. It doubles the connections and the batches for as long as that pays, gives back
 * connections that add nothing, and halves both when the target is overloaded. Times are milliseconds of the caller's clock.
 */
export class Pacer {
  pace: Pace;
  private inFlight = 0;
  private countedUpTo = 0;
  private startedAt: number | undefined;
  private overloadedAt = Number.NEGATIVE_INFINITY;
  private round = newRound(0);
  private trial: { step: Step; before: Pace; throughput: number } | undefined;
  /** A step that brought nothing is tried again ever less often. */
  private readonly holds: Record<Step, { until: number; ms: number }> = {
    moreConnections: { until: 0, ms: FIRST_HOLD_MS },
    largerBatches: { until: 0, ms: FIRST_HOLD_MS / 4 },
    fewerConnections: { until: 0, ms: FIRST_HOLD_MS },
  };

  constructor(
    private readonly firstConnections: number,
    readonly mostConnections: number,
    private readonly onChange: (pace: Pace) => void,
  ) {
    this.pace = { connections: firstConnections, batchBytes: FIRST_BATCH_BYTES };
  }

  /** What all batches may take together. Each is cut at the first record batch past its size, so there is some slack. */
  get inFlightBytes(): number {
    return 1.5 * Math.max(IN_FLIGHT_BYTES, this.mostConnections * FIRST_BATCH_BYTES);
  }

  begin(now: number): Ticket {
    if (this.startedAt === undefined) this.round = newRound(now);
    this.startedAt ??= now;
    this.countInFlight(1, now);
    return { pace: this.pace, beganAt: now };
  }

  /** Call it for every ticket. `bytes` is undefined if the batch was not written. */
  end({ pace, beganAt }: Ticket, bytes: number | undefined, now: number): void {
    const { round } = this;
    this.countInFlight(-1, now);
    if (pace !== this.pace || bytes === undefined) return;
    round.batches++;
    round.bytes += bytes;
    round.ms += now - beganAt;
    if (round.batches >= pace.connections && now - round.since >= SHORTEST_ROUND_MS)
      this.goOnAt(this.judgeRound(now), now);
  }

  /** The batches that were under way together count as one sign. */
  overloaded({ beganAt }: Ticket, now: number): void {
    if (beganAt < this.overloadedAt) return;
    const { connections, batchBytes } = this.pace;
    this.overloadedAt = now;
    this.trial = undefined;
    for (const hold of Object.values(this.holds)) hold.until = now + HOLD_AFTER_OVERLOAD_MS;
    this.goOnAt(
      { connections: Math.ceil(connections / 2), batchBytes: Math.max(LEAST_BATCH_BYTES, batchBytes / 2) },
      now,
    );
  }

  private countInFlight(change: number, now: number): void {
    this.round.busyMs += this.inFlight * (now - this.countedUpTo);
    this.countedUpTo = now;
    this.inFlight += change;
  }

  /** Returns the next pace, if it is another. */
  private judgeRound(now: number): Pace | undefined {
    const { pace, round, trial } = this;
    const atOnce = round.busyMs / (now - round.since);
    const onEach = round.bytes / round.ms;
    // Little's law, which needs no whole number of batches in a stretch of time.
    const throughput = atOnce * onEach;
    this.trial = undefined;
    if (trial && throughput < trial.throughput * leastRatio(trial.step, trial.before, pace)) {
      this.hold(trial.step, now);
      return trial.before;
    }
    if (trial?.step === "moreConnections") this.holds.fewerConnections.until = now + HOLD_AFTER_GAIN_MS;
    if (trial?.step === "fewerConnections") this.hold("moreConnections", now);

    const isWarm = onEach < SLOW_BYTES_PER_MS || now - (this.startedAt ?? now) > WARM_UP_MS;
    // A round on a slow target is long, so the first step there is two in one.
    const factor = onEach < SLOW_BYTES_PER_MS && this.holds.moreConnections.until === 0 ? 4 : 2;
    const more = withinMemory(Math.min(this.mostConnections, pace.connections * factor), pace.batchBytes);
    const larger = withinMemory(pace.connections, pace.batchBytes * 2);
    const fewer = { ...pace, connections: Math.max(this.firstConnections, Math.ceil(pace.connections / 2)) };
    const steps: [Step, Pace, isOpen: boolean][] = [
      [
        "moreConnections",
        more,
        more.connections > pace.connections && isWarm && atOnce >= BUSY_SHARE * pace.connections,
      ],
      ["largerBatches", larger, larger.batchBytes > pace.batchBytes],
      ["fewerConnections", fewer, fewer.connections < pace.connections],
    ];
    const [step, next] = steps.find(([name, , isOpen]) => isOpen && now >= this.holds[name].until) ?? [];
    if (step) this.trial = { step, before: pace, throughput };
    return next;
  }

  private hold(step: Step, now: number): void {
    const hold = this.holds[step];
    hold.until = now + hold.ms;
    hold.ms = Math.min(LONGEST_HOLD_MS, hold.ms * 3);
  }

  /** Begins a round. The pace is a new object, so that the batches of an earlier one can be told. */
  private goOnAt(pace: Pace | undefined, now: number): void {
    this.countInFlight(0, now);
    this.round = newRound(now);
    if (!pace) return;
    this.pace = { ...pace };
    this.onChange(pace);
  }
}

function withinMemory(connections: number, batchBytes: number): Pace {
  const room = Math.max(FIRST_BATCH_BYTES, IN_FLIGHT_BYTES / connections);
  return { connections, batchBytes: Math.min(batchBytes, MOST_BATCH_BYTES, room) };
}
