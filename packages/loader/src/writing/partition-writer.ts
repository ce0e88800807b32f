import {
  DocumentRefused,
  Failure,
  Overload,
  type RunContext,
  reached,
  retryingWithMoreTime,
} from "@mongo2yb/common/runtime";
import { becomesRows, type Item, isFirstRead, rejectedFor } from "../item.ts";
import type { OffsetRange } from "../state/checkpoint.ts";
import { type Outcome, outdatesRow, writeBatch } from "./batch.ts";
import type { Destination } from "./destination.ts";
import { newestOfEachKey } from "./versions.ts";

const WARN_EVERY_MS = 10_000;
const GROWTH = 1.1;
/** Enough to find a value or two that are moving. Where thousands are, finding each would stall the load. */
const SPLITS_FOR_DUPLICATES = 16;

interface WriteContext extends RunContext {
  /** The target has run out of time or memory. */
  onOverload?(): void;
}

/** The batch must be tried in smaller pieces. */
class NeedsHalving extends Error {}

/** Writes one partition's items, each ending as rows or as a dead letter. Loader, repair and retry all use it. */
export class PartitionWriter {
  /** Repeats come in stretches, so after a duplicate key every batch is upserted, until one has had none. */
  private repeating = false;
  /** Falls when the target is overloaded, and creeps back, so that not every batch has to time out first. */
  private mostItems = Number.POSITIVE_INFINITY;
  private splitsLeft = 0;
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly to: Destination,
    private readonly partition: number,
  ) {}

  /** Throws `Fenced` if the checkpoint is not, or is no longer, where the offsets begin. */
  write(items: Item[], offsets: OffsetRange | undefined, context: WriteContext): Promise<void> {
    this.splitsLeft = SPLITS_FOR_DUPLICATES;
    return this.writePart(items, offsets, context);
  }

  private async writePart(items: Item[], offsets: OffsetRange | undefined, context: WriteContext): Promise<void> {
    if (items.length > this.mostItems) return this.writeHalves(items, offsets, context);
    const upsert = this.repeating || this.to.store.alwaysUpserts || !offsets || !items.every(isFirstRead);
    try {
      await this.commit(items, offsets, upsert, context);
    } catch (error) {
      if (!(error instanceof DocumentRefused || error instanceof NeedsHalving)) throw error;
      if (error instanceof DocumentRefused && error.violation === "duplicateKey" && !upsert) {
        this.repeating = true;
        return this.writePart(items, offsets, context);
      }
      if (error instanceof DocumentRefused) {
        const isLasting = error.violation !== "duplicateKey" || (items.length === 1 && items[0]?.isLastingDuplicate);
        if (isLasting && (await this.to.store.makeWayFor(error, context)))
          return this.writePart(items, offsets, context);
        if (await this.canWait(items, error)) {
          const newest = new Set(this.newestOf(items));
          const aside = items
            .filter((item) => newest.has(item))
            .map((item) => (becomesRows(item) ? rejectedFor(item, error) : item));
          return this.writePart(aside, offsets, context);
        }
      }
      if (items.length > 1) return this.writeHalves(items, offsets, context);
      const [refused] = items;
      if (refused && outdatesRow(this.to, refused))
        return this.writePart([{ ...refused, keepsRow: true }], offsets, context);
      if (!refused || refused.rejected !== undefined) {
        throw new Failure(
          `The target refused our own bookkeeping: ${error.message}`,
          "Check that nobody has altered those tables.",
        );
      }
      await this.writePart(
        [error instanceof DocumentRefused ? rejectedFor(refused, error) : { ...refused, rejected: error.message }],
        offsets,
        context,
      );
    }
  }

  /** Whether to set all of them aside for a retry. Finding the guilty rows would cost two transactions for each. */
  private async canWait(items: Item[], { violation }: DocumentRefused): Promise<boolean> {
    if (!items.some(becomesRows)) return false;
    const willBeRetried = (item: Item): boolean => item.willBeRetried ?? (item.retry === undefined && !item.repairs);
    // Only a first read, since setting a later one aside would take its row away.
    if (violation === "foreignKey") return items.every((item) => isFirstRead(item) && willBeRetried(item));
    // Here that is wanted: a row that is gone has let go of its value.
    const { state, load, plan, store } = this.to;
    if (violation !== "duplicateKey" || store.isUsersTable || this.splitsLeft-- > 0) return false;
    if (!items.every((item) => !isFirstRead(item) && willBeRetried(item))) return false;
    return !(await state.readCheckpoint(load, { topic: plan.topic, partition: this.partition })).cutOver;
  }

  private newestOf(items: Item[]): Item[] {
    return newestOfEachKey(items, (item) => this.to.storedKeyOf(item, this.partition));
  }

  private async writeHalves(items: Item[], offsets: OffsetRange | undefined, context: WriteContext): Promise<void> {
    const half = items.length >> 1;
    const middle = (items[half - 1] as Item).offset + 1;
    await this.writePart(items.slice(0, half), offsets && { from: offsets.from, to: middle }, context);
    await this.writePart(items.slice(half), offsets && { ...offsets, from: middle }, context);
  }

  private async commit(
    items: Item[],
    offsets: OffsetRange | undefined,
    upsert: boolean,
    context: WriteContext,
  ): Promise<void> {
    const { to, partition } = this;
    // Encoded before the transaction begins, so that the fence is held only while the database works.
    const encoded = to.store.encode(upsert ? this.newestOf(items) : items);
    try {
      // A record that is set aside must not push out, or be mixed up with, another of the same key.
      const mixed =
        encoded.written.length < encoded.items.length && encoded.items.some((item) => item.rejected ?? item.dropped);
      if (mixed && (upsert ? encoded.items : this.newestOf(items)).length < items.length) throw new NeedsHalving();
      const outcome = await retryingWithMoreTime(context, (timeoutFactor) =>
        to.store
          .tryTransaction(partition, timeoutFactor, (transaction) =>
            writeBatch(transaction, to, { offsets, encoded, upsert }),
          )
          .catch((error: unknown) => {
            if (error instanceof Overload) context.onOverload?.();
            if (!(error instanceof Overload && items.length > 1)) throw error;
            this.mostItems = Math.ceil(items.length / 2);
            context.log("debug", `${error.message}; trying half as many rows`);
            throw new NeedsHalving();
          }),
      );
      this.mostItems *= GROWTH;
      reached("committed");
      this.repeating &&= outcome.replaced.size + outcome.overwritten > 0;
      this.warnOf(outcome, context);
      if (outcome.deadLetters > 0 && offsets) await this.stopPastDeadLetterLimit();
    } finally {
      encoded.release();
    }
  }

  private warnOf({ changesAfterCutover, overwritten }: Outcome, context: WriteContext): void {
    if (changesAfterCutover + overwritten === 0 || performance.now() - this.warnedAt < WARN_EVERY_MS) return;
    this.warnedAt = performance.now();
    const { namespace } = this.to.plan;
    const { table } = this.to.store;
    context.log(
      "warn",
      changesAfterCutover > 0
        ? `Applied a change of ${namespace} to ${table} after the cutover. Something still writes to the source, and ` +
            "overwrites the application's rows; stop that writer, or stop following"
        : `Overwriting rows in ${table} that this job did not write, as yugabyte.copyReplace or mongoTarget.existing allows`,
    );
  }

  /** Refusals that may pass say nothing of the mapping, and are tried again without being asked. */
  private async stopPastDeadLetterLimit(): Promise<void> {
    const { state, load, maxDeadLetters } = this.to;
    const { all, foreignKey, duplicateKey } = await state.countDeadLetters(load);
    if (all - foreignKey - duplicateKey <= maxDeadLetters) return;
    const [commonest] = await state.groupDeadLetters(load);
    throw new Failure(
      `There are ${all} dead letters, more than deadLetters.max (${maxDeadLetters}). The commonest reason: ${commonest?.reason}`,
      "See them with `mongo2yb dead-letters list`. Then mend the table or the mapping, or raise deadLetters.max and run again.",
    );
  }
}
