import { partitionOfKey } from "@mongo2yb/common/records";
import { type RunContext, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { Finding } from "./compare.ts";
import { type CollectionPair, deleteOf, itemsOfPage, type ReadTime, readByKeys } from "./documents.ts";

/** Where rows cannot be looked up in the source, this many keys are held at a time. */
const KEYS_IN_MEMORY = 500_000;
const KEYS_AT_ONCE = 5000;

export function canLookUpRows({ to, reader }: CollectionPair): boolean {
  return to.store.keyedById && reader.hasIdIndex;
}

/** The extra rows among a page of a table's keys. */
export interface ExtraPage {
  findings: Finding[];
  /** Set if a later search can go on from here. */
  position?: string | undefined;
}

/** Goes through up to `limit` of a table's keys, and asks the source for each. */
export async function* extrasByLookup(
  pair: CollectionPair,
  table: number,
  { limit = Number.POSITIVE_INFINITY, after }: { limit?: number; after?: string | undefined },
  context: RunContext,
): AsyncGenerator<ExtraPage> {
  const { reader, to } = pair;
  let left = limit;
  for await (const { keys: page, position } of to.store.scanKeys(table, context, after)) {
    stopIfAsked(context);
    if (page.length === 0) continue;
    const absent = new Map<string, string[]>();
    const findings: Finding[] = [];
    for (const { key, rowKey } of page.slice(0, left)) {
      if (key === undefined) findings.push({ kind: "extra", key, rowKey });
      else absent.set(key, rowKey);
    }
    const time = await pair.now(context);
    // Unless a transform may drop a document, its id alone tells that it should have a row.
    if (!to.hasTransform)
      for (const key of await reader.findKeys([...absent.keys()], context, time.sourceVersion)) absent.delete(key);
    await readByKeys(pair, [...absent.keys()], time, context, (key, item) => item.dropped ?? absent.delete(key));
    for (const [key, rowKey] of absent) findings.push({ kind: "extra", key, rowKey, item: deleteOf(key, time) });
    yield { findings, position };
    left -= page.length;
    if (left <= 0) return;
  }
}

/** The rows that these keys have, though their documents were not there at that time. */
export async function* extrasAmong({ to }: CollectionPair, keys: string[], time: ReadTime): AsyncGenerator<ExtraPage> {
  for (let from = 0; from < keys.length; from += KEYS_AT_ONCE) {
    const rows = await to.store.findKeys(keys.slice(from, from + KEYS_AT_ONCE));
    yield { findings: rows.map((row) => ({ kind: "extra", ...row, item: deleteOf(row.key ?? "", time) })) };
  }
}

/** For a table with a key of its own, or a pipeline's result: reads the source again for each share of the keys. */
export async function* extrasBySubtraction(
  pair: CollectionPair,
  rows: number,
  context: RunContext,
): AsyncGenerator<ExtraPage> {
  const { reader, to } = pair;
  const shares = Math.max(1, Math.ceil(rows / KEYS_IN_MEMORY));
  for (let share = 0; share < shares; share++) {
    const expected = new Set<string>();
    const isInShare = (rowKey: string[]): boolean => partitionOfKey(JSON.stringify(rowKey), shares) === share;
    const time = await pair.now(context);
    await retrying(context, async () => {
      for await (const page of reader.readAll(time.sourceVersion)) {
        stopIfAsked(context);
        const rowKeys = await to.store.rowKeysOf(await itemsOfPage(page, pair, time));
        for (const rowKey of rowKeys.filter(isInShare)) expected.add(JSON.stringify(rowKey));
      }
    });
    for await (const { keys: page } of to.store.scanKeys(0, context)) {
      const extra = page.filter(({ rowKey }) => isInShare(rowKey) && !expected.has(JSON.stringify(rowKey)));
      yield { findings: extra.map(({ rowKey }) => ({ kind: "extra", key: undefined, rowKey })) };
    }
  }
}
