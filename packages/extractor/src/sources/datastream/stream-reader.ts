import { existsSync } from "node:fs";
import { join } from "node:path";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import { type Page, partitionOfKey } from "@mongo2yb/common/records";
import { Failure, type RunContext } from "@mongo2yb/common/runtime";
import { BrokenFile, type CollectionSize, type RangePage, type SizedCollection } from "../../source.ts";
import { isFolder } from "../files/input-file.ts";
import { SequentialReader } from "../files/sequential-reader.ts";
import { firstDocuments } from "../first-documents.ts";
import type { StreamEvent } from "./event.ts";
import { untilBroken } from "./event-file.ts";
import { EventPage } from "./event-page.ts";
import { FinishedFiles } from "./finished-files.ts";
import type { Stream } from "./stream.ts";
import type { StreamFile } from "./stream-file.ts";

/** To find each document's newest event, this many are looked at in one pass over the files. */
const KEYS_IN_MEMORY = 500_000;
const STRETCHES = 32;

export class StreamReader extends SequentialReader {
  constructor(
    private readonly collection: SizedCollection,
    private readonly stream: Stream,
  ) {
    super(collection);
  }

  async planRanges(namespace: string, _context: RunContext, earlier: StoredValue[] = []): Promise<RangePlan[]> {
    const finished = await this.finishedAt(earlier);
    return [{ namespace, method: "file", field: "", min: finished.toPosition(this.collection.name) }];
  }

  /** Every event of the files that are there now and were not read before. A broken file does not hold up the others. */
  async *readRange(range: RangePlan, position: StoredValue | undefined): AsyncGenerator<RangePage> {
    const finished = await this.finishedAt([position ?? (range.min as StoredValue)]);
    const { name } = this.collection;
    let page = new EventPage();
    let broken: BrokenFile | undefined;
    for (const [file, names] of await this.listFiles()) {
      if (finished.has(file)) continue;
      try {
        for await (const event of this.eventsOf(file, names)) {
          page.add(event);
          if (!page.isFull) continue;
          yield { ...page.toPage(), position: finished.toPosition(name) };
          page = new EventPage();
        }
        finished.add(file);
      } catch (error) {
        if (!(error instanceof BrokenFile)) throw error;
        broken ??= error;
      }
    }
    yield { ...page.toPage(), position: finished.toPosition(name) };
    if (broken) throw broken;
  }

  /** The newest state of each document. */
  async *readAll(): AsyncGenerator<Page> {
    const files = await this.listFiles();
    const { estimatedDocuments } = await estimateSize(files, this.stream);
    const shares = Math.ceil(estimatedDocuments / KEYS_IN_MEMORY);
    for (let share = 0; share < shares; share++) {
      const newest = new Map<string, { rank: string; number: number }>();
      let number = 0;
      for await (const { write } of this.eventsOfAll(files)) {
        number++;
        if (!write || partitionOfKey(write.key, shares) !== share) continue;
        // As the loader has it: a change beats a backfill of its version, and otherwise the first stays.
        const rank = write.version + (write.operation === "backfill" ? "0" : "1");
        if (rank > (newest.get(write.key)?.rank ?? "")) newest.set(write.key, { rank, number });
      }
      number = 0;
      yield* pagesOf(
        this.eventsOfAll(files),
        ({ write }) => ++number === newest.get(write?.key ?? "")?.number || (!write && share === 0),
      );
    }
  }

  /** For a profile, which takes every state of a document, and must not stop at a file that is still being written. */
  override async *readInOrder(): AsyncGenerator<Page> {
    for (const file of await this.listByName()) yield* this.pagesOfWhatIsThere(file);
  }

  async *readEvenSample(size: number): AsyncGenerator<Page> {
    const files = await this.listByName();
    const stride = Math.ceil(files.length / STRETCHES);
    const chosen = files.filter((_, index) => index % stride === 0);
    for (const file of chosen) yield* firstDocuments(this.pagesOfWhatIsThere(file), Math.ceil(size / chosen.length));
  }

  override readSample(size: number): AsyncGenerator<Page> {
    return firstDocuments(this.readAll(), size);
  }

  async hasFileOf(key: string): Promise<boolean> {
    const { path } = this.stream.folder;
    return (await isFolder(path)) ? existsSync(join(path, JSON.parse(key).file)) : true;
  }

  private async listFiles(): Promise<Map<StreamFile, string[]>> {
    return new Map([...(await this.stream.listFiles())].filter(([, names]) => names.includes(this.collection.name)));
  }

  private async listByName(): Promise<[StreamFile, string[]][]> {
    return [...(await this.listFiles())].sort(([a], [b]) => (a.name < b.name ? -1 : 1));
  }

  private async finishedAt(positions: StoredValue[]): Promise<FinishedFiles> {
    return FinishedFiles.at(positions, await this.stream.listFiles(), this.collection.name);
  }

  private async *eventsOf(file: StreamFile, names: string[]): AsyncGenerator<StreamEvent> {
    for await (const events of this.stream.read(file, names[0] as string)) {
      for (const [name, event] of events) {
        if (name === this.collection.name) yield event;
        else if (!names.includes(name)) {
          throw new Failure(
            `The file ${file.name} has events of ${name}, but lies among those of ${this.collection.name}.`,
            "Move it out of the dated folders, to the top of the stream's folder, and run the same command again.",
          );
        }
      }
    }
  }

  private async *eventsOfAll(files: Map<StreamFile, string[]>): AsyncGenerator<StreamEvent> {
    for (const [file, names] of files) yield* this.eventsOf(file, names);
  }

  private async *pagesOfWhatIsThere([file, names]: [StreamFile, string[]]): AsyncGenerator<Page> {
    yield* pagesOf(untilBroken(this.eventsOf(file, names)), () => true);
  }
}

async function* pagesOf(
  events: AsyncGenerator<StreamEvent>,
  isTaken: (event: StreamEvent) => boolean,
): AsyncGenerator<Page> {
  let page = new EventPage();
  for await (const event of events) {
    if (isTaken(event)) page.add(event);
    if (!page.isFull) continue;
    yield page.toPage();
    page = new EventPage();
  }
  yield page.toPage();
}

/** Counts events, by those of the largest file. */
export async function estimateSize(files: Map<StreamFile, string[]>, stream: Stream): Promise<CollectionSize> {
  const [largest] = [...files].sort(([a], [b]) => b.size - a.size);
  if (!largest) return { estimatedDocuments: 0, estimatedBytes: 0 };
  let [events, bytes] = [0, 0];
  for await (const some of untilBroken(stream.read(largest[0], largest[1][0] as string))) {
    events += some.length;
    for (const [, { write }] of some) bytes += write && "document" in write ? write.document.length : 0;
  }
  const scale = [...files.keys()].reduce((sum, { size }) => sum + size, 0) / Math.max(1, largest[0].size);
  return { estimatedDocuments: Math.max(1, Math.round(events * scale)), estimatedBytes: Math.round(bytes * scale) };
}
