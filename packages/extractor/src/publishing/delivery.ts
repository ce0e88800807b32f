import { ByteWriter, type Flaw, int32At, writeDocumentJson, writeKey } from "@mongo2yb/common/ejson";
import type { CollectionPlan } from "@mongo2yb/common/job";
import {
  BatchWriter,
  encodeHeaders,
  formatHeader,
  frameFor,
  type Operation,
  partitionOf,
  RECORD_HEADER,
  roomForValue,
  type Version,
} from "@mongo2yb/common/records";
import { awaitedLater, Failure } from "@mongo2yb/common/runtime";
import type { Page } from "../source.ts";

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
  private readonly usualHeaders: Buffer;
  private readonly frame: Buffer | undefined;

  constructor(
    private readonly collection: CollectionPlan,
    private readonly operation: Operation,
    private readonly version: Version,
    private readonly sender: BatchSender,
  ) {
    this.usualHeaders = this.headers(operation, "none");
    this.frame = collection.schemaId === undefined ? undefined : frameFor(collection.schemaId);
  }

  /** `onKey` is told each document's key. */
  addPage({ bson, starts }: Page, onKey?: (key: string) => void): void {
    for (const start of starts) {
      scratch.length = 0;
      // Growing by doubling would leave as much garbage again.
      scratch.reserve(Math.ceil(int32At(bson, start) * 1.25));
      writeKey(bson, start, scratch);
      const keyLength = scratch.length;
      onKey?.(scratch.toString());
      if (this.frame) scratch.writeBytes(this.frame);
      const flaw = writeDocumentJson(bson, start, scratch);
      const headers = flaw === "none" ? this.usualHeaders : this.headers(this.operation, flaw);
      this.add(keyLength, scratch.length - keyLength, headers, flaw);
    }
  }

  addDeletes(keys: Iterable<string>): void {
    const headers = this.headers("delete", "none");
    for (const key of keys) {
      scratch.length = 0;
      scratch.writeText(key);
      this.add(scratch.length, -1, headers, "none");
    }
  }

  /** Resolves once every record is acknowledged. */
  finish(): Promise<void> {
    for (let partition = 0; partition < this.batches.length; partition++) this.flush(partition);
    return awaitedLater(Promise.all(this.sending).then(() => {}));
  }

  private add(keyLength: number, valueLength: number, headers: Buffer, flaw: Flaw): void {
    const partition = partitionOf(scratch.bytes, 0, keyLength, this.collection.partitions);
    const size = scratch.length + headers.length;
    let batch = this.batches[partition];
    if (!batch?.hasRoomFor(size)) {
      if (batch?.count !== 0) this.flush(partition);
      batch = this.batches[partition] ??= this.sender.newBatch();
    }
    if (batch.hasRoomFor(size)) batch.append(scratch.bytes, keyLength, valueLength, headers);
    else this.sendLarge(partition, keyLength, valueLength, headers, flaw);
  }

  private sendLarge(partition: number, keyLength: number, valueLength: number, headers: Buffer, flaw: Flaw): void {
    const record = scratch.bytes.subarray(0, scratch.length);
    scratch = new ByteWriter(SCRATCH_BYTES);
    const room = roomForValue(this.sender.maxBatchBytes, keyLength);
    if (room < LEAST_PART_BYTES) {
      throw new Failure(
        `A document of ${this.collection.namespace} has an _id of ${keyLength} bytes, too large for a Kafka message.`,
        "Raise kafka.maxMessageBytes, or run without brokers, and copy afresh with --restart.",
      );
    }
    const header = formatHeader({ operation: this.operation, version: this.version, flaw });
    this.sending.push(
      valueLength <= room
        ? this.sender.send(partition, BatchWriter.ofOne(record, keyLength, valueLength, headers))
        : this.sender.sendInParts(partition, record.subarray(0, keyLength), record.subarray(keyLength), header),
    );
  }

  private flush(partition: number): void {
    const batch = this.batches[partition];
    this.batches[partition] = undefined;
    if (batch && batch.count > 0) this.sending.push(this.sender.send(partition, batch));
  }

  private headers(operation: Operation, flaw: Flaw): Buffer {
    return encodeHeaders({ [RECORD_HEADER]: formatHeader({ operation, version: this.version, flaw }) });
  }
}
