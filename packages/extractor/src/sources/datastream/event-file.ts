// The events of one file, in Avro or in JSON.

import { basename } from "node:path";
import { BsonType, findValue, int32At, type RawValue, valueJson } from "@mongo2yb/common/ejson";
import { BrokenFile } from "../../source.ts";
import { mayHoldData } from "../files/file-source.ts";
import { JSON_FILE, kindOfFile } from "../files/format.ts";
import { type InputFile, inspectFile } from "../files/input-file.ts";
import { readJsonDocuments, START_OF_FILE, unreadableAt } from "../files/json-documents.ts";
import { textOfHead } from "../files/text.ts";
import { eventOf, type Fields, type StreamEvent } from "./event.ts";
import type { StreamFile } from "./stream-file.ts";

const AVRO_FILE = /\.avro(\.gz)?$/i;
/** An event holds its document as text, which is longer than the BSON. */
const NO_LIMITS = (): undefined => undefined;

/** None for a file of another kind, such as a schema. Throws a `BrokenFile` after the last whole event of a cut one. */
export async function* readEvents({ path, name }: StreamFile): AsyncGenerator<StreamEvent[]> {
  const file = await inspectFile(path, name);
  const kind = kindOfFile(file);
  if (kind === "avro" || AVRO_FILE.test(name)) yield* readAvroEvents(file);
  else if ((kind === "events" || JSON_FILE.test(name)) && !isSchema(file)) yield* readJsonEvents(file);
}

/** `readEvents` passes it over, and it is no note or schema. */
export async function isUnread({ path, name }: StreamFile): Promise<boolean> {
  if (AVRO_FILE.test(name) || JSON_FILE.test(name) || !mayHoldData(basename(name))) return false;
  const file = await inspectFile(path, name);
  return !["avro", "events", "empty"].includes(kindOfFile(file)) && !isSchema(file);
}

function isSchema(file: InputFile): boolean {
  const text = textOfHead(file);
  return /"type"\s*:\s*"record"/.test(text) && /"fields"\s*:/.test(text) && !/"payload"\s*:/.test(text);
}

async function* readAvroEvents(file: InputFile): AsyncGenerator<StreamEvent[]> {
  const { readAvroRecords } = await import("./avro-file.ts");
  let number = 0;
  for await (const records of readAvroRecords(file)) {
    yield records.map((record) => {
      const event = ++number;
      return eventOf(avroFields(record), file, (problem) => ({
        key: JSON.stringify({ file: file.name, event }),
        reason: `${file.name}, event ${event}: ${problem}`,
        bytes: Buffer.from(JSON.stringify(record, (_, value) => (typeof value === "bigint" ? String(value) : value))),
      }));
    });
  }
}

function avroFields(record: unknown): Fields {
  const unwrapped = (value: unknown): unknown =>
    (value as { unwrap?(): unknown } | null | undefined)?.unwrap?.() ?? value;
  const at = (path: (string | number)[]): unknown =>
    path.reduce(
      (value: unknown, name) => unwrapped((value as Record<string, unknown> | null | undefined)?.[name]),
      record,
    );
  return {
    scalar: (...path) => {
      const value = at(path);
      return typeof value === "object" ? undefined : (value as ReturnType<Fields["scalar"]>);
    },
    payload: (name) => {
      const value = at(["payload", name]) ?? undefined;
      if (value === undefined || typeof value === "string" || Buffer.isBuffer(value)) return value?.toString();
      throw new SyntaxError(`expected JSON in payload.${name}`);
    },
  };
}

async function* readJsonEvents(file: InputFile): AsyncGenerator<StreamEvent[]> {
  for await (const { bson, starts, numbers, lines, unreadable } of readJsonDocuments(file, START_OF_FILE, NO_LIMITS)) {
    const events = starts.map((start, index) => {
      const event = { type: BsonType.object, bytes: bson.subarray(start, start + int32At(bson, start)) };
      const [line, number] = [lines[index] as number, numbers[index] as number];
      return eventOf(jsonFields(event), file, (problem) =>
        unreadableAt(file, line, number, problem, Buffer.from(valueJson(event))),
      );
    });
    yield [...events, ...unreadable.map((each) => ({ collection: undefined, unreadable: each }))];
  }
}

function jsonFields(event: RawValue): Fields {
  const at = (path: (string | number)[]): RawValue | undefined =>
    path.reduce<RawValue | undefined>(
      (value, name) =>
        value?.type === BsonType.object || value?.type === BsonType.array
          ? findValue(value.bytes, 0, String(name))
          : undefined,
      event,
    );
  const scalarOf = ({ type, bytes }: RawValue): ReturnType<Fields["scalar"]> => {
    if (type === BsonType.string) return bytes.toString("utf8", 4, bytes.length - 1);
    if (type === BsonType.bool) return bytes[0] === 1;
    if (type === BsonType.int) return bytes.readInt32LE();
    if (type === BsonType.double) return bytes.readDoubleLE();
    return type === BsonType.long || type === BsonType.date ? bytes.readBigInt64LE() : undefined;
  };
  return {
    scalar: (...path) => {
      const value = at(path);
      return value && scalarOf(value);
    },
    payload: (name) => {
      const value = at(["payload", name]);
      return value?.type === BsonType.string
        ? String(scalarOf(value))
        : value?.type === BsonType.null
          ? undefined
          : value;
    },
  };
}

/** For a look at what a file has so far. Whoever reads it for its events tells of the fault. */
export async function* untilBroken<Value>(values: AsyncGenerator<Value>): AsyncGenerator<Value> {
  try {
    yield* values;
  } catch (error) {
    if (!(error instanceof BrokenFile)) throw error;
  }
}
