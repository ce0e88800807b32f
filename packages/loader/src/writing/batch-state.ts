import { contentOf, formatHeader, keyOf } from "@mongo2yb/common/records";
import type { BatchTransaction } from "../collection-store.ts";
import type { Item } from "../item.ts";
import type { Checkpoint } from "../state/checkpoint.ts";
import type { DeadLetter } from "../state/dead-letter.ts";
import type { Shadow } from "../state/shadow.ts";
import type { BatchResult } from "./counts.ts";
import type { Destination } from "./destination.ts";
import { isFresh, needsShadow, shadowOf } from "./versions.ts";

/** The shadows and dead letters of one batch's keys. It lives within one transaction. */
export class BatchState {
  /** The items that are newer than what the target holds. */
  fresh: Item[];
  private stale: Item[] = [];
  private shadows = new Map<string, Shadow>();
  private deadLetters = new Map<string, string | null>();

  private constructor(
    private readonly transaction: BatchTransaction,
    private readonly to: Destination,
    private readonly partition: number,
    items: Item[],
  ) {
    this.fresh = items;
  }

  /** During a first load this asks the target nothing. */
  static async read(
    transaction: BatchTransaction,
    to: Destination,
    checkpoint: Checkpoint,
    items: Item[],
  ): Promise<BatchState> {
    const { partition, hasShadows, hasDeadLetters, minVersion } = checkpoint;
    const state = new BatchState(transaction, to, partition, items);
    if (!hasShadows && !hasDeadLetters && items.every(({ header }) => !header || header.version >= minVersion))
      return state;
    const keys = items.map((item) => to.storedKeyOf(item, partition));
    if (hasShadows) state.shadows = await transaction.readShadows(keys);
    if (hasDeadLetters) state.deadLetters = await transaction.findDeadLetters(keys);
    const verdicts = keys.map((key, index) =>
      isFresh(items[index] as Item, {
        minVersion,
        shadow: state.shadows.get(key),
        deadLetter: state.deadLetters.get(key),
      }),
    );
    state.stale = items.filter((_, index) => !verdicts[index]);
    if (state.stale.length > 0) state.fresh = items.filter((_, index) => verdicts[index]);
    return state;
  }

  /** Writes down what became of the items. */
  async save(items: Item[]): Promise<Pick<BatchResult, "stale" | "shadowed" | "deadLetters">> {
    const { transaction } = this;
    const shadows = new Map<string, Shadow>();
    const shadowed: BatchResult["shadowed"] = [];
    const deadLetters: DeadLetter[] = [];
    for (const item of items) {
      if (item.rejected !== undefined) deadLetters.push(this.deadLetterOf(item, item.rejected));
      if (!item.header || !needsShadow(item)) continue;
      const key = this.keyOf(item);
      const after = shadowOf(item, item.header);
      shadows.set(key, after);
      shadowed.push({ item, before: this.shadows.get(key), after });
    }
    const outdated =
      this.deadLetters.size === 0
        ? []
        : items.map((item) => this.keyOf(item)).filter((key) => this.deadLetters.has(key));
    if (shadows.size > 0) await transaction.saveShadows(shadows, this.shadows.size === 0);
    if (outdated.length > 0) await transaction.deleteDeadLetters(outdated);
    if (deadLetters.length > 0) await transaction.addDeadLetters(deadLetters);
    return { stale: this.stale, shadowed, deadLetters: deadLetters.length };
  }

  private deadLetterOf(item: Item, reason: string): DeadLetter {
    const { namespace, topic } = this.to.plan;
    return {
      key: this.keyOf(item),
      topic,
      partition: this.partition,
      offset: item.offset < 0 ? null : item.offset,
      namespace,
      recordKey: keyOf(item),
      value: item.original ?? contentOf(item),
      header: item.header ? formatHeader(item.header) : null,
      reason,
      violation: item.violation ?? null,
      retries: item.retry ?? 0,
    };
  }

  private keyOf(item: Item): string {
    return this.to.storedKeyOf(item, this.partition);
  }
}
