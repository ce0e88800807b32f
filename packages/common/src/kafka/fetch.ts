import Decoder from "kafkajs/src/protocol/decoder.js";
import Encoder from "kafkajs/src/protocol/encoder.js";
import { type Fetched, type Position, partitionName } from "../records/index.ts";
import { openBatches } from "./batch-envelope.ts";
import type { BrokerLink } from "./broker-link.ts";
import { byTopic } from "./cluster.ts";
import { errorOfCode } from "./errors.ts";

/** The first to carry zstd. Of the older versions we speak those without fetch sessions. */
export const FULL_FETCH = 10;
const OFFSET_OUT_OF_RANGE = 1;
/** An answer stays in memory until the last of its partitions is written, so it should not have many. */
const FETCH_BYTES = 4 << 20;
const PARTITION_BYTES = 4 << 20;

export interface FetchResult extends Fetched {
  readonly endOffset: number;
  /** The partition does not hold the offset that was asked for. */
  readonly outOfRange: boolean;
}

/** Written here so that records stay as bytes until the loader wants them. */
export async function fetchFrom(
  link: BrokerLink,
  positions: readonly Position[],
  waitMs: number,
): Promise<FetchResult[]> {
  const version = await link.versionOf("Fetch");
  const isFull = version === FULL_FETCH;
  const answer = new Decoder(await link.sendRaw("Fetch", version, [encodeFetch(positions, waitMs, isFull)], waitMs));
  link.throttle(answer.readInt32());
  if (isFull) {
    const errorCode = answer.readInt16();
    if (errorCode !== 0) throw errorOfCode(errorCode);
    answer.forward(4); // session id
  }
  const asked = new Map(positions.map((position) => [partitionName(position), position]));
  const results: FetchResult[] = [];
  for (const part of answer.readArray(decodeTopic).flat()) {
    const name = partitionName(part);
    const position = asked.get(name);
    const outOfRange = part.errorCode === OFFSET_OUT_OF_RANGE;
    if (part.errorCode !== 0 && !outOfRange) throw errorOfCode(part.errorCode);
    if (!position) continue;
    const batches = part.records ? openBatches(part.records, name) : [];
    results.push({ ...position, batches, endOffset: part.endOffset, outOfRange });
  }
  return results;
}

function encodeFetch(positions: readonly Position[], waitMs: number, isFull: boolean): Buffer {
  const topics = byTopic(positions);
  const request = new Encoder().writeInt32(-1); // not a replica
  request.writeInt32(waitMs).writeInt32(1).writeInt32(FETCH_BYTES).writeInt8(0); // read uncommitted
  if (isFull) request.writeInt32(0).writeInt32(-1); // no fetch session
  request.writeInt32(topics.length);
  for (const { topic, partitions } of topics) {
    request.writeString(topic).writeInt32(partitions.length);
    for (const { partition, offset } of partitions) {
      request.writeInt32(partition);
      if (isFull) request.writeInt32(-1); // any leader epoch
      request.writeInt64(offset).writeInt64(-1).writeInt32(PARTITION_BYTES);
    }
  }
  if (isFull) request.writeInt32(0); // no forgotten topics
  return request.buffer;
}

interface PartitionAnswer {
  topic: string;
  partition: number;
  errorCode: number;
  endOffset: number;
  records: Buffer | null;
}

function decodeTopic(answer: Decoder): PartitionAnswer[] {
  const topic = answer.readString();
  return answer.readArray(() => {
    const partition = answer.readInt32();
    const errorCode = answer.readInt16();
    const endOffset = Number(answer.readInt64());
    answer.forward(16); // last stable offset, log start
    answer.readArray(() => answer.forward(16)); // aborted transactions
    return { topic, partition, errorCode, endOffset, records: answer.readBytes() };
  });
}
