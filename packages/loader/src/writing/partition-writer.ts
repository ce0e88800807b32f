import { Failure, type RunContext, reached } from "@mongo2yb/common/runtime";
import type { Span } from "../books/checkpoints.ts";
import { countLetters, groupLetters } from "../books/dead-letters.ts";
import { Overload, RowRefused } from "../target/faults.ts";
import { displayName } from "../target/sql.ts";
import { patiently } from "../target/target.ts";
import type { Destination } from "./destination.ts";
import { becomesRows, type Item, indexKeyOf } from "./item.ts";
import { mapRows, releaseRows } from "./mapped-rows.ts";
import { type Outcome, outdatesRow, writeBatch } from "./transaction.ts";

const WARN_EVERY_MS = 10_000;
const GROWTH = 1.1;

/** The batch must be tried in smaller pieces. */
class NeedsHalving extends Error {}

/** Writes one partition's items, each ending as rows or as a dead letter. Loader, repair and retry all use it. */
export class PartitionWriter {
  /** Repeats come in stretches, so after a key conflict COPY is not tried again until a batch has had none. */
  private repeating = false;
  /** Falls when the target is overloaded, and creeps back, so that not every batch has to time out first. */
  private mostItems = Number.POSITIVE_INFINITY;
  private warnedAt = Number.NEGATIVE_INFINITY;

  constructor(
    private readonly to: Destination,
    private readonly partition: number,
  ) {}

  /** Throws `Fenced` if the checkpoint is not, or is no longer, where the span begins. */
  async write(items: Item[], span: Span | undefined, context: RunContext): Promise<void> {
    if (items.length > this.mostItems) return this.writeHalves(items, span, context);
    const upsert = this.repeating || this.to.insertOnly || this.to.foreignRows || !span || !items.every(isFirstRead);
    try {
      await this.commit(items, span, upsert, context);
    } catch (error) {
      if (!(error instanceof RowRefused || error instanceof NeedsHalving)) throw error;
      if (error instanceof RowRefused && error.isKeyConflict && !upsert) {
        this.repeating = true;
        return this.write(items, span, context);
      }
      // Its parents are most likely on their way, and finding out row by row would cost two transactions for each.
      if (error instanceof RowRefused && error.isForeignKeyViolation && items.every(mayAwaitParent)) {
        return this.write(
          items.map((item) => (becomesRows(item) ? { ...item, rejected: error.message } : item)),
          span,
          context,
        );
      }
      if (items.length > 1) return this.writeHalves(items, span, context);
      const [guilty] = items;
      if (guilty && outdatesRow(this.to, guilty)) return this.write([{ ...guilty, keepsRow: true }], span, context);
      if (!guilty || guilty.rejected !== undefined) {
        throw new Failure(
          `The target refused our own bookkeeping: ${error.message}`,
          "Check that nobody has altered those tables.",
        );
      }
      await this.write([{ ...guilty, rejected: error.message }], span, context);
    }
  }

  private async writeHalves(items: Item[], span: Span | undefined, context: RunContext): Promise<void> {
    const half = items.length >> 1;
    const middle = (items[half - 1] as Item).offset + 1;
    await this.write(items.slice(0, half), span && { from: span.from, to: middle }, context);
    await this.write(items.slice(half), span && { ...span, from: middle }, context);
  }

  private async commit(items: Item[], span: Span | undefined, upsert: boolean, context: RunContext): Promise<void> {
    const { to, partition } = this;
    // Mapped before the transaction begins, so that the fence is held only while the database works.
    const rows = mapRows(to.mapper, upsert ? this.newestOfEachKey(items) : items);
    try {
      // A record that is set aside must not push out, or be mixed up with, another of the same key.
      const mixed = rows.written.length < rows.items.length && rows.items.some((item) => item.rejected ?? item.dropped);
      if (mixed && (upsert ? rows.items : this.newestOfEachKey(items)).length < items.length) throw new NeedsHalving();
      const outcome = await patiently(context, (patience) =>
        to.books.target
          .tryTransaction((session) => writeBatch(session, to, { partition, span, rows, upsert }), { patience })
          .catch((error: unknown) => {
            if (!(error instanceof Overload && items.length > 1)) throw error;
            this.mostItems = Math.ceil(items.length / 2);
            context.log("debug", `${error.message}; trying half as many rows`);
            throw new NeedsHalving();
          }),
      );
      this.mostItems *= GROWTH;
      reached("committed");
      this.repeating &&= outcome.replaced > 0;
      this.warnOf(outcome, context);
      if (outcome.letters > 0 && span) await this.stopPastLetterLimit();
    } finally {
      releaseRows(to.mapper, rows);
    }
  }

  private newestOfEachKey(items: Item[]): Item[] {
    const newest = new Map<string, Item>();
    for (const item of items) {
      const key = indexKeyOf(this.to, item, this.partition);
      if ((item.stamp?.version ?? "") >= (newest.get(key)?.stamp?.version ?? "")) newest.set(key, item);
    }
    return newest.size === items.length ? items : [...newest.values()];
  }

  private warnOf({ changesAfterCutover, replacedFromElsewhere }: Outcome, context: RunContext): void {
    if (changesAfterCutover + replacedFromElsewhere === 0 || performance.now() - this.warnedAt < WARN_EVERY_MS) return;
    this.warnedAt = performance.now();
    const { namespace } = this.to.plan;
    const table = displayName(this.to.layout.tables[0]);
    context.log(
      "warn",
      changesAfterCutover > 0
        ? `Applied a change of ${namespace} to ${table} after the cutover. Something still writes to MongoDB, and ` +
            "overwrites the application's rows; stop that writer, or stop following"
        : `Overwriting rows in ${table} that this job did not write, as yugabyte.copyReplace allows`,
    );
  }

  /** Rows that a foreign key refused say nothing of the mapping, and are tried again at the end. */
  private async stopPastLetterLimit(): Promise<void> {
    const { books, load, maxLetters } = this.to;
    const { all, orphans } = await countLetters(books, load);
    if (all - orphans <= maxLetters) return;
    const [commonest] = await groupLetters(books, load);
    throw new Failure(
      `There are ${all} dead letters, more than deadLetters.max (${maxLetters}). The commonest reason: ${commonest?.reason}`,
      "See them with `mongo2yb dead-letters list`. Then mend the table or the mapping, or raise deadLetters.max and run again.",
    );
  }
}

function isFirstRead({ stamp }: Item): boolean {
  return !stamp || stamp.operation === "snapshot";
}

/** Only a first read, since setting a later one aside would take its row away. */
function mayAwaitParent(item: Item): boolean {
  return isFirstRead(item) && (item.mayAwaitParent ?? true);
}
