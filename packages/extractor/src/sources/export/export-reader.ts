import { createHash } from "node:crypto";
import { beginsWithId, findValue } from "@mongo2yb/common/ejson";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import { type Page, recordsIn } from "@mongo2yb/common/records";
import { BrokenFile, type CollectionSize, type RangePage, type SizedCollection } from "../../source.ts";
import { refuseChanged } from "../files/file-source.ts";
import { type InputFile, readStored } from "../files/input-file.ts";
import { type JsonPosition, readJsonDocuments, START_OF_FILE } from "../files/json-documents.ts";
import { SequentialReader } from "../files/sequential-reader.ts";
import { estimateTextBytes, isSeekable } from "../files/text.ts";
import { firstDocuments } from "../first-documents.ts";

const STRETCHES = 32;
const BYTES_TO_ESTIMATE_BY = 2 << 20;

/** A file's documents cannot be counted off without reading them, so it is one range. */
export class ExportReader extends SequentialReader {
  constructor(
    private readonly collection: SizedCollection,
    private readonly job: string,
    private readonly file: () => Promise<InputFile>,
    private readonly checksumOf: (file: InputFile) => Promise<string>,
  ) {
    super(collection);
  }

  async planRanges(namespace: string): Promise<RangePlan[]> {
    return [{ namespace, method: "file", field: "", checksum: await this.checksumOf(await this.file()) }];
  }

  async *readRange(range: RangePlan, position: StoredValue | undefined): AsyncGenerator<RangePage> {
    const file = await this.file();
    refuseChanged(file, await this.checksumOf(file), range);
    yield* this.read(file, position === undefined ? START_OF_FILE : (JSON.parse(position) as JsonPosition));
  }

  async *readAll(): AsyncGenerator<Page> {
    yield* this.read(await this.file(), START_OF_FILE);
  }

  /** Where a file allows it, from lines all over it that begin a document. The rest is from its beginning. */
  async *readEvenSample(size: number): AsyncGenerator<Page> {
    const file = await this.file();
    const each = Math.floor(size / STRETCHES);
    let left = size;
    for (let stretch = 1; stretch < STRETCHES && each > 0 && isSeekable(file); stretch++) {
      const page = await documentsNear(file, Math.floor((file.size * stretch) / STRETCHES), each);
      left -= page?.starts.length ?? 0;
      if (page) yield page;
    }
    yield* firstDocuments(this.read(file, START_OF_FILE), left);
  }

  private async *read(file: InputFile, from: JsonPosition): AsyncGenerator<RangePage> {
    // Half of the ObjectId is of the job and the collection, so that it is nobody else's, and half is the document's number.
    const prefix = createHash("sha256").update(`${this.job} ${this.collection.name}`).digest("hex").slice(0, 12);
    for await (const { bson, starts, numbers, unreadable, next } of readJsonDocuments(file, from)) {
      const keys = new Map<number, string>();
      for (const [index, start] of starts.entries()) {
        if (!hasId(bson, start))
          keys.set(start, `{"$oid":"${prefix}${(numbers[index] as number).toString(16).padStart(12, "0")}"}`);
      }
      yield { bson, starts, unreadable, ...(keys.size > 0 && { keys }), position: JSON.stringify(next) };
    }
  }
}

/** Only those with an id, since the others' keys come from their numbers, and a line may also begin a sub-document. */
async function documentsNear(file: InputFile, offset: number, count: number): Promise<Page | undefined> {
  for await (const chunk of readStored(file, offset)) {
    const found = chunk.indexOf("\n{");
    if (found < 0) break;
    try {
      for await (const { bson, starts } of readJsonDocuments(file, { ...START_OF_FILE, offset: offset + found })) {
        return { bson, starts: starts.filter((start) => hasId(bson, start)).slice(0, count) };
      }
    } catch (error) {
      // The read of the whole file tells of that, with the right line.
      if (!(error instanceof BrokenFile)) throw error;
    }
    break;
  }
  return undefined;
}

/** By the beginning of the file. */
export async function estimateSize(file: InputFile): Promise<CollectionSize> {
  let [documents, bytes, text] = [0, 0, 0];
  for await (const page of readJsonDocuments(file, START_OF_FILE)) {
    documents += recordsIn(page);
    bytes += page.bson.length;
    text = page.next.offset;
    if (text < BYTES_TO_ESTIMATE_BY) continue;
    const scale = Math.max(1, (await estimateTextBytes(file)) / text);
    return { estimatedDocuments: Math.round(documents * scale), estimatedBytes: Math.round(bytes * scale) };
  }
  return { estimatedDocuments: documents, estimatedBytes: bytes };
}

function hasId(bson: Buffer, start: number): boolean {
  return beginsWithId(bson, start) || findValue(bson, start, "_id") !== undefined;
}
