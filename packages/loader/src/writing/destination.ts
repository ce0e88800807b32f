import { createHash } from "node:crypto";
import type { CollectionPlan } from "@mongo2yb/common/job";
import { contentOf, keyOf, keyTextOf } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import { retryingWithMoreTime } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { BatchTransaction, CollectionStore } from "../collection-store.ts";
import { acceptedIfOnlyFlawed, becomesRows, type Item, itemOf } from "../item.ts";
import type { LoadTarget } from "../load-target.ts";
import type { Epoch, Load, LoadedCollection } from "../state/load.ts";
import { storedKey } from "../state/shadow.ts";
import type { StateStore } from "../state/state-store.ts";
import { openTransform, type Transform } from "../transform/open-transform.ts";

/** Everything that writing one collection's documents takes. */
export class Destination {
  readonly appliesDeletes: boolean;
  readonly maxDeadLetters: number;

  /** `settings` are the collection's own. */
  constructor(
    readonly plan: CollectionPlan,
    readonly load: Epoch,
    readonly state: StateStore,
    readonly store: CollectionStore,
    private readonly transform: Transform | undefined,
    settings: Settings,
  ) {
    this.appliesDeletes = settings.get("cdc.deletes") === "apply";
    this.maxDeadLetters = settings.get("deadLetters.max");
  }

  get hasTransform(): boolean {
    return this.transform !== undefined;
  }

  /** What the bookkeeping knows a document by. Those that share an `_id` but get a row each go by their content. */
  documentKeyOf(item: Item): string {
    if (!this.plan.repeatsIds || this.store.keyedById) return storedKey(keyTextOf(item));
    const hash = createHash("sha256").update(item.original ?? contentOf(item));
    return `#${hash.digest("hex")}`;
  }

  /** A record that is not ours goes by its position, so that it never stands in for a document. */
  storedKeyOf(item: Item, partition: number): string {
    return item.header ? this.documentKeyOf(item) : `@${partition}:${item.offset}`;
  }

  async transformed(items: Item[]): Promise<Item[]> {
    if (!this.transform) return this.store.holdsFlawed ? items.map(acceptedIfOnlyFlawed) : items;
    const outcomes = (
      await this.transform.apply(this.plan.namespace, items.filter(becomesRows).map(contentOf))
    ).values();
    return items.map((item) => {
      const outcome = becomesRows(item) ? outcomes.next().value : undefined;
      if (!outcome) return item;
      if (outcome.kind === "dropped") return { ...item, dropped: true };
      if (outcome.kind === "failed") return { ...item, rejected: outcome.reason };
      return { ...item, ...itemOf(keyOf(item), outcome.json, item.header, item.offset), original: contentOf(item) };
    });
  }

  /** One try of `work` after another until it commits. So it must be safe to run twice. */
  transaction<T>(
    partition: number,
    context: RunContext,
    work: (transaction: BatchTransaction) => Promise<T>,
  ): Promise<T> {
    return retryingWithMoreTime(context, (timeoutFactor) => this.store.tryTransaction(partition, timeoutFactor, work));
  }
}

/** Opens the destinations of one thread, which share their transforms. */
export class Destinations {
  private readonly transforms = new Map<string, Promise<Transform>>();

  constructor(
    private readonly target: LoadTarget,
    private readonly load: Load,
    private readonly settings: Settings,
  ) {}

  async open(collection: LoadedCollection): Promise<Destination> {
    const { target, load } = this;
    const { plan } = collection;
    const settings = this.settings.forCollection(plan.name);
    const store = await target.openCollection(load, collection, settings);
    return new Destination(plan, load, target.state, store, await this.transformOf(plan.name), settings);
  }

  async transformOf(collection: string): Promise<Transform | undefined> {
    const settings = this.settings.forCollection(collection);
    const file = settings.get("transform.file");
    if (!file) return undefined;
    const transform = this.transforms.get(file) ?? openTransform(file, settings.get("transform.timeoutSeconds") * 1000);
    this.transforms.set(file, transform);
    return transform;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.transforms.values()].map(async (transform) => (await transform).close()));
  }
}
