import { ByteWriter, int32At, writeDocumentJson, writeKey } from "@mongo2yb/common/ejson";
import type { CollectionPlan } from "@mongo2yb/common/job";
import {
  BatchWriter,
  encodeHeaders,
  formatHeader,
  frameFor,
  type Operation,
  type Page,
  partitionOf,
  RECORD_HEADER,
  type RecordHeader,
  roomForValue,
  unreadableJson,
  type Version,
} from "@mongo2yb/common/records";
import { awaitedLater, Failure } from "@mongo2yb/common/runtime";

const SCRATCH_BYTES = 256 << 10;
const LEAST_PART_BYTES = 256;

/** The publisher, as a delivery sees it. */
interface BatchSender {
  maxBatchBytes: number;
  newBatch(): BatchWriter;
  send(partition: number, batch: BatchWriter): Promise<void>;
  sendInParts(partition: number, key: Buffer, value: Buffer, header: string): Promise<void>;
}

/** Holds one record's key and value. It stays in the processor's cache, which makes the copy out of it cheap. */
let scratch = new ByteWriter(SCRATCH_BYTES);

/** The records of one collection and version that are acknowledged together. */
export class Delivery {
  private readonly batches: (BatchWriter | undefined)[] = [];
  private readonly sending: Promise<void>[] = [];
  private readonly usual: RecordHeader;
  private readonly usualHeaders: Buffer;
  private readonly frame: Buffer | undefined;

  constructor(
    private readonly collection: CollectionPlan,
    operation: Operation,
    version: Version,
    private readonly sender: BatchSender,
  ) {
    this.usual = { operation, version, flaw: "none" };
    this.usualHeaders = headersOf(this.usual);
    this.frame = collection.schemaId === undefined ? undefined : frameFor(collection.schemaId);
  }

  /** `onKey` is told each document's key. */
  addPage({ bson, starts, keys, headers, deletes = [], unreadable = [] }: Page, onKey?: (key: string) => void): void {
    for (const start of starts) {
      scratch.length = 0;
      // Growing by doubling would leave as much garbage again.
      scratch.reserve(Math.ceil(int32At(bson, start) * 1.25));
      const key = keys?.get(start);
      if (key === undefined) writeKey(bson, start, scratch);
      else scratch.writeText(key);
      const keyLength = scratch.length;
      onKey?.(scratch.toString());
      if (this.frame) scratch.writeBytes(this.frame);
      const flaw = writeDocumentJson(bson, start, scratch);
      const own = headers?.get(start);
      const header = flaw === "none" && !own ? this.usual : { ...this.usual, ...own, flaw };
      this.add(keyLength, scratch.length - keyLength, header);
    }
    for (const { key, version } of deletes)
      this.addRecord(key, undefined, { operation: "delete", version, flaw: "none" });
    for (const each of unreadable)
      this.addRecord(each.key, unreadableJson(each), { ...this.usual, flaw: "unreadable" });
  }

  /** For a delivery of deletes. */
  addDeletes(keys: Iterable<string>): void {
    for (const key of keys) this.addRecord(key, undefined, this.usual);
  }

  /** Resolves once every record is acknowledged. */
  finish(): Promise<void> {
    for (let partition = 0; partition < this.batches.length; partition++) this.flush(partition);
    return awaitedLater(Promise.all(this.sending).then(() => {}));
  }

  private addRecord(key: string, value: Buffer | undefined, header: RecordHeader): void {
    scratch.length = 0;
    scratch.writeText(key);
    const keyLength = scratch.length;
    if (value) scratch.writeBytes(value);
    this.add(keyLength, value?.length ?? -1, header);
  }

  private add(keyLength: number, valueLength: number, header: RecordHeader): void {
    const headers = header === this.usual ? this.usualHeaders : headersOf(header);
    const partition = partitionOf(scratch.bytes, 0, keyLength, this.collection.partitions);
    const size = scratch.length + headers.length;
    let batch = this.batches[partition];
    if (!batch?.hasRoomFor(size)) {
      if (batch?.count !== 0) this.flush(partition);
      batch = this.batches[partition] ??= this.sender.newBatch();
    }
    if (batch.hasRoomFor(size)) batch.append(scratch.bytes, keyLength, valueLength, headers);
    else this.sendLarge(partition, keyLength, valueLength, header);
  }

  private sendLarge(partition: number, keyLength: number, valueLength: number, header: RecordHeader): void {
    const record = scratch.bytes.subarray(0, scratch.length);
    scratch = new ByteWriter(SCRATCH_BYTES);
    const room = roomForValue(this.sender.maxBatchBytes, keyLength);
    if (room < LEAST_PART_BYTES) {
      throw new Failure(
        `A document of ${this.collection.namespace} has an _id of ${keyLength} bytes, too large for a Kafka message.`,
        "Raise kafka.maxMessageBytes, or run without brokers, and copy afresh with --restart.",
      );
    }

    this.sending.push(
      valueLength <= room
        ? this.sender.send(partition, BatchWriter.ofOne(record, keyLength, valueLength, headersOf(header)))
        : this.sender.sendInParts(
            partition,
            record.subarray(0, keyLength),
            record.subarray(keyLength),
            formatHeader(header),
          ),
    );
  }

  private flush(partition: number): void {
    const batch = this.batches[partition];
    this.batches[partition] = undefined;
    if (batch && batch.count > 0) this.sending.push(this.sender.send(partition, batch));
  }
}

function headersOf(header: RecordHeader): Buffer {
  return encodeHeaders({ [RECORD_HEADER]: formatHeader(header) });
}
