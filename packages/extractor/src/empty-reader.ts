import type { CollectionReader } from "./source.ts";

async function* noPages(): AsyncGenerator<never> {}

/** Stands for a collection whose file is gone, which a comparison takes as it does a dropped collection. */
export const EMPTY_READER: CollectionReader = {
  whyWhole: undefined,
  hasIdIndex: true,
  mayRepeatIds: false,
  check: async () => {},
  planRanges: async () => [],
  readRange: noPages,
  readAll: noPages,
  readInOrder: noPages,
  readEvenSample: noPages,
  readSample: noPages,
  lookUp: noPages,
  findKeys: async () => new Set(),
  estimateCount: async () => 0,
};
