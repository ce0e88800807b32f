import { ByteWriter, writeKey } from "@mongo2yb/common/ejson";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import type { Page } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { CollectionReader, CollectionSize, RangePage } from "../../source.ts";

/** Only of a collection this small are the keys held, to find references by. */
const MOST_BYTES_TO_SEARCH = 32 << 20;
export function keyAt({ bson, keys }: Page, start: number, scratch: ByteWriter): string {
  const given = keys?.get(start);
  if (given !== undefined) return given;
  scratch.length = 0;
  writeKey(bson, start, scratch);
  return scratch.toString();
}

/** A collection that can only be read from one end to the other. */
export abstract class SequentialReader implements CollectionReader {
  readonly whyWhole = undefined;
  readonly hasIdIndex = false;
  readonly mayRepeatIds = false;
  private keys: Set<string> | undefined;

  constructor(private readonly size: CollectionSize) {}

  abstract planRanges(namespace: string, context: RunContext, earlier?: StoredValue[]): Promise<RangePlan[]>;
  abstract readRange(range: RangePlan, position: StoredValue | undefined): AsyncGenerator<RangePage>;
  abstract readAll(): AsyncGenerator<Page>;
  abstract readEvenSample(size: number): AsyncGenerator<Page>;

  async check(): Promise<void> {}

  readInOrder(): AsyncGenerator<Page> {
    return this.readAll();
  }

  readSample(size: number): AsyncGenerator<Page> {
    return this.readEvenSample(size);
  }

  async findKeys(keys: string[]): Promise<Set<string>> {
    if (keys.length === 0 || this.size.estimatedBytes > MOST_BYTES_TO_SEARCH) return new Set();
    const present = this.keys ?? new Set();
    const scratch = new ByteWriter(256);
    for await (const page of this.keys ? [] : this.readInOrder())
      for (const start of page.starts) present.add(keyAt(page, start, scratch));
    this.keys = present;
    return new Set(keys.filter((key) => present.has(key)));
  }

  async *lookUp(keys: Iterable<string>): AsyncGenerator<Page> {
    const wanted = new Set(keys);
    const scratch = new ByteWriter(256);
    for await (const page of wanted.size > 0 ? this.readAll() : []) {
      yield {
        ...page,
        starts: page.starts.filter((start) => wanted.has(keyAt(page, start, scratch))),
        deletes: page.deletes?.filter(({ key }) => wanted.has(key)) ?? [],
        unreadable: page.unreadable?.filter(({ key }) => wanted.has(key)) ?? [],
      };
    }
  }

  async estimateCount(): Promise<number> {
    return this.size.estimatedDocuments;
  }
}
