import {
  type Books,
  displayName,
  groupLetters,
  type Load,
  type LoadedCollection,
  readCheckpoints,
  readCollections,
  type Tally,
  tallyOf,
} from "@mongo2yb/loader";

export interface CollectionState {
  tables: string[];
  offsets: number[];
  written: number;
  letters: number;
  /** Letters that stand for a document, rather than for a record that is not ours. */
  letteredDocuments: number;
  tally: Tally;
  finished: LoadedCollection["finished"];
}

/** Sums up a load's books by collection. */
export class LoadView {
  /** Layouts are large and seldom change, so they are read again only when something new turns up. */
  private collections: LoadedCollection[] | undefined;

  constructor(
    private readonly books: Books,
    private readonly load: Load,
  ) {}

  /** By topic. */
  async read(): Promise<Map<string, CollectionState>> {
    const { books, load } = this;
    const checkpoints = await readCheckpoints(books, load);
    const topics = new Set(checkpoints.map(({ topic }) => topic));
    if (this.collections?.length !== topics.size) this.collections = await readCollections(books, load);
    const states = new Map<string, CollectionState>();
    for (const { plan, layout, finished } of this.collections) {
      const counts = { written: 0, letters: 0, letteredDocuments: 0 };
      states.set(plan.topic, {
        tables: layout.tables.map(displayName),
        offsets: [],
        tally: tallyOf(checkpoints, plan.topic),
        finished,
        ...counts,
      });
    }
    for (const { topic, partition, nextOffset, written } of checkpoints) {
      const state = states.get(topic);
      if (!state) continue;
      state.offsets[partition] = nextOffset;
      state.written += written;
    }
    for (const { topic, count, documents } of checkpoints.some(({ lettered }) => lettered)
      ? await groupLetters(books, load)
      : []) {
      const state = states.get(topic);
      if (!state) continue;
      state.letters += count;
      state.letteredDocuments += documents;
    }
    return states;
  }
}
