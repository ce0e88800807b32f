import { checkDocument, int32At } from "@mongo2yb/common/ejson";
import type { RangePlan, StoredValue } from "@mongo2yb/common/job";
import type { Page, Unreadable } from "@mongo2yb/common/records";
import type { CollectionSize, RangePage } from "../../source.ts";
import { refuseChanged } from "../files/file-source.ts";
import type { InputFile } from "../files/input-file.ts";
import { SequentialReader } from "../files/sequential-reader.ts";
import { firstDocuments } from "../first-documents.ts";
import type { Stretch } from "./bson-stream.ts";
import type { DumpedDocuments } from "./dump.ts";

const BYTES_PER_RANGE = 256 << 20;
const STRETCHES = 32;

export class DumpReader extends SequentialReader {
  constructor(
    size: CollectionSize,
    private readonly documents: () => Promise<DumpedDocuments>,
    private readonly rangeCount: number | undefined,
  ) {
    super(size);
  }

  /** Each range of a gzipped file would have to unzip all that comes before it. */
  async planRanges(namespace: string): Promise<RangePlan[]> {
    const { file, extent } = await this.documents();
    const { marks, end, checksum } = extent;
    const firsts = spread(marks, file.isGzip ? 1 : (this.rangeCount ?? Math.ceil(extent.bytes / BYTES_PER_RANGE)));
    return firsts.map((first, index) => ({
      namespace,
      method: "file",
      field: "",
      min: String(first),
      max: String(firsts[index + 1] ?? end),
      checksum,
    }));
  }

  async *readRange(range: RangePlan, position: StoredValue | undefined): AsyncGenerator<RangePage> {
    const { file, extent, read } = await this.documents();
    refuseChanged(file, extent.checksum, range);
    yield* checkedPages(file, read(Number(position ?? range.min), Number(range.max)));
  }

  async *readAll(): AsyncGenerator<Page> {
    const { file, extent, read } = await this.documents();
    yield* checkedPages(file, read(extent.marks[0] ?? 0, extent.end));
  }

  async *readEvenSample(size: number): AsyncGenerator<Page> {
    const { file, extent, read, readBeginning } = await this.documents();
    const firsts = spread(extent.marks, file.isGzip ? 1 : Math.min(size, STRETCHES));
    for (const [index, first] of firsts.entries()) {
      const stretches = readBeginning?.() ?? read(first, firsts[index + 1] ?? extent.end);
      yield* firstDocuments(checkedPages(file, stretches), Math.ceil((size - index) / firsts.length));
    }
  }
}

function spread(marks: number[], count: number): number[] {
  return [
    ...new Set(
      Array.from({ length: count }, (_, index) => marks[Math.floor((index * marks.length) / count)] ?? []).flat(),
    ),
  ];
}

/** One page for the stretches in each buffer, since an archive's blocks can be very short. */
async function* checkedPages(file: InputFile, stretches: AsyncGenerator<Stretch>): AsyncGenerator<RangePage> {
  let page: { bson: Buffer; starts: number[]; unreadable: Unreadable[]; position: string } | undefined;
  for await (const { bson, starts, offset, end } of stretches) {
    if (page && page.bson !== bson) yield page;
    if (page?.bson !== bson) page = { bson, starts: [], unreadable: [], position: "" };
    page.position = String(end);
    for (const start of starts) {
      const length = int32At(bson, start);
      const problem = checkDocument(bson, start, start + length);
      if (problem === undefined) {
        page.starts.push(start);
        continue;
      }
      const byte = offset + start - (starts[0] as number);
      const reason = `${file.name}, the document at byte ${byte}: ${problem}`;
      page.unreadable.push({
        key: JSON.stringify({ file: file.name, byte }),
        reason,
        bytes: bson.subarray(start, start + length),
      });
    }
  }
  if (page) yield page;
}
