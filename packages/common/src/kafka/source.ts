import { type Fetched, type Position, partitionName, type RecordBatch, type RecordSource } from "../records/index.ts";
import { Failure, Notifier, type RunContext, TransientError } from "../runtime/index.ts";
import type { BrokerLink } from "./broker-link.ts";
import type { Cluster } from "./cluster.ts";
import { classifyKafkaError } from "./errors.ts";
import { type FetchResult, fetchFrom } from "./fetch.ts";

/** A new leader may not know yet how far the log is safe, and then briefly disowns offsets that it has. */
const OUT_OF_RANGE_LIMIT_MS = 2000;

/** Keeps one fetch going per broker, so that a broker with nothing to say does not hold up the others. */
export class KafkaSource implements RecordSource {
  /** Positions that are in the target, for the group to commit. */
  readonly toCommit = new Map<string, Position>();
  private readonly busy = new Set<BrokerLink>();
  private readonly answered = new Notifier();
  private readonly results: FetchResult[] = [];
  private readonly errors: unknown[] = [];
  /** Kept across calls, or the records of other brokers would pass for the end of the trouble. */
  private readonly outOfRangeSince = new Map<string, number>();
  private readonly failingSince = new Map<string, number>();

  constructor(private readonly cluster: Cluster) {}

  fetch(positions: readonly Position[], waitMs: number, context: RunContext): Promise<Fetched[]> {
    return this.cluster.persist(context, "reading records", async () => {
      const leaders = await this.cluster.byLeader(positions, "fetch");
      if (this.results.length === 0 && this.errors.length === 0) {
        for (const [link, led] of leaders) if (!this.busy.has(link)) this.start(link, led, waitMs);
        await this.answered.wait(context.signal, this.busy.size === 0 ? waitMs : undefined);
      }
      const [error] = this.errors.splice(0);
      if (error) throw this.limited(error, positions, context);
      const results = this.results.splice(0);
      const gone = results.find((result) => result.outOfRange && positions.some((now) => isSame(now, result)));
      if (gone) throw this.offsetGone(gone);
      return results;
    });
  }

  refetch(from: Position, context: RunContext): Promise<RecordBatch[]> {
    return this.cluster.persist(context, `reading ${partitionName(from)}`, async () => {
      const [result] = await fetchFrom(await this.cluster.leaderOf(from, "control"), [from], 0);
      return result?.batches ?? [];
    });
  }

  resume(checkpoint: Position): void {
    this.failingSince.delete(partitionName(checkpoint));
    this.commit(checkpoint);
  }

  commit(position: Position): void {
    this.toCommit.set(partitionName(position), position);
  }

  private start(link: BrokerLink, positions: Position[], waitMs: number): void {
    this.busy.add(link);
    fetchFrom(link, positions, waitMs)
      .then(
        (results) => this.receive(results),
        (error: unknown) => {
          this.errors.push(error);
          for (const name of positions.map(partitionName))
            this.failingSince.set(name, this.failingSince.get(name) ?? performance.now());
        },
      )
      .finally(() => {
        this.busy.delete(link);
        this.answered.notify();
      });
  }

  private receive(results: FetchResult[]): void {
    for (const result of results) {
      this.failingSince.delete(partitionName(result));
      if (!result.outOfRange) this.outOfRangeSince.delete(partitionName(result));
      if (result.outOfRange || result.batches.length > 0) this.results.push(result);
    }
  }

  private limited(error: unknown, positions: readonly Position[], context: RunContext): unknown {
    const now = performance.now();
    const stuck = positions
      .map(partitionName)
      .find((name) => now - (this.failingSince.get(name) ?? now) > context.retryMs);
    const sorted = classifyKafkaError(error, `reading ${stuck ?? "records"}`);
    return stuck && sorted instanceof TransientError ? new Failure(sorted.message, sorted.fix) : sorted;
  }

  private offsetGone(position: Position): Error {
    const name = partitionName(position);
    const since = this.outOfRangeSince.get(name) ?? performance.now();
    this.outOfRangeSince.set(name, since);
    const cause =
      `Kafka no longer has offset ${position.offset} of ${name}, which is not loaded yet: ` +
      "retention removed it, or the topic was made anew";
    const fix =
      "Nothing was skipped. Copy afresh with `mongo2yb migrate --restart`, and leave kafka.retentionMs unlimited.";
    return performance.now() - since < OUT_OF_RANGE_LIMIT_MS ? new TransientError(cause, fix) : new Failure(cause, fix);
  }
}

function isSame(a: Position, b: Position): boolean {
  return a.topic === b.topic && a.partition === b.partition && a.offset === b.offset;
}
