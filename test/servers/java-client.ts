import { fileURLToPath } from "node:url";
import { kafkaClasspath } from "./binaries.ts";
import { javaCommand, QUICK_START } from "./java.ts";
import { makeScratchDirectory, removeScratchDirectory } from "./leftovers.ts";
import { run } from "./programs.ts";

export interface JavaRecord {
  partition: number;
  offset: number;
  key: Buffer | null;
  value: Buffer | null;
  headers: Record<string, Buffer | null>;
  /** Where Kafka's own producer would have put this key; null for a record without one. */
  partitionByJava: number | null;
}

type Base64 = string | null;

interface PrintedRecord extends Omit<JavaRecord, "key" | "value" | "headers"> {
  key: Base64;
  value: Base64;
  headers: [name: string, value: Base64][];
}

const decode = (text: Base64) => (text === null ? null : Buffer.from(text, "base64"));

function parseRecord(line: string): JavaRecord {
  const { key, value, headers, ...place }: PrintedRecord = JSON.parse(line);
  const decoded = headers.map(([name, bytes]) => [String(decode(name)), decode(bytes)] as const);
  return { ...place, key: decode(key), value: decode(value), headers: Object.fromEntries(decoded) };
}

/** Reads a whole topic with Kafka's own consumer, checksums on. Ordered by partition, then offset. */
export async function readWithJavaClient(brokers: string, topic: string): Promise<JavaRecord[]> {
  const source = fileURLToPath(new URL("read-topic.java", import.meta.url));
  const directory = makeScratchDirectory("java-client");
  try {
    const { java, flags } = await javaCommand(directory);
    const jvm = [...QUICK_START, ...flags, "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"];
    const output = await run(java, [...jvm, "-cp", await kafkaClasspath(), source, brokers, topic]);
    const records = output.split("\n").filter(Boolean).map(parseRecord);
    return records.sort((a, b) => a.partition - b.partition || a.offset - b.offset);
  } finally {
    await removeScratchDirectory(directory);
  }
}
