import type { LoadTarget } from "../load-target.ts";
import { tallyOf } from "../state/checkpoint.ts";
import type { Epoch, Finished, LoadedCollection } from "../state/load.ts";
import type { Tally } from "../state/tally.ts";

export interface CollectionLoadProgress {
  tables: string[];
  /** The next offset of each partition. */
  offsets: number[];
  written: number;
  deadLetters: number;
  /** The dead letters that stand for a document, rather than for a record that is not ours. */
  deadDocuments: number;
  tally: Tally;
  finished: Finished | undefined;
}

/** Sums up a load's bookkeeping by collection. */
export class LoadProgress {
  /** They are large and seldom change, so they are read again only when a new one turns up. */
  private collections: LoadedCollection[] | undefined;

  constructor(
    private readonly target: LoadTarget,
    private readonly load: Epoch,
  ) {}

  /** By topic. */
  async read(): Promise<Map<string, CollectionLoadProgress>> {
    const { target, load } = this;
    const checkpoints = await target.state.readCheckpoints(load);
    const topics = new Set(checkpoints.map(({ topic }) => topic));
    if (this.collections?.length !== topics.size) this.collections = await target.state.readCollections(load);
    const byTopic = new Map<string, CollectionLoadProgress>();
    for (const collection of this.collections) {
      const { plan, finished } = collection;
      const counts = { written: 0, deadLetters: 0, deadDocuments: 0, tally: tallyOf(checkpoints, plan.topic) };
      byTopic.set(plan.topic, { tables: target.tablesOf(collection), offsets: [], finished, ...counts });
    }
    for (const { topic, partition, nextOffset, written } of checkpoints) {
      const progress = byTopic.get(topic);
      if (!progress) continue;
      progress.offsets[partition] = nextOffset;
      progress.written += written;
    }
    const groups = checkpoints.some(({ hasDeadLetters }) => hasDeadLetters)
      ? await target.state.groupDeadLetters(load)
      : [];
    for (const { topic, count, documents } of groups) {
      const progress = byTopic.get(topic);
      if (!progress) continue;
      progress.deadLetters += count;
      progress.deadDocuments += documents;
    }
    return byTopic;
  }
}
