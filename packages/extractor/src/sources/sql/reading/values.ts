import { BsonType, type ByteWriter, JsonReader, parseDecimal } from "@mongo2yb/common/ejson";
import type { ValueType } from "@mongo2yb/common/job";
import { type ArrayItem, isoOfTimestamp, parseArray, parseTimestamp, UnfitValue } from "@mongo2yb/common/postgres";
import type { SqlType } from "../catalog.ts";
import type { Shape } from "../shape.ts";

// A cell's text as a BSON value.
const UUID_SUBTYPE = 4;

/** Appends the value, and returns its BSON type. Throws `UnfitValue`. */
export type ValueWriter = (text: string, out: ByteWriter, onRounded: () => void) => number;

const writeString: ValueWriter = (text, out) => {
  const start = out.length;
  out.reserve(4);
  out.length += 4;
  out.writeText(text);
  out.writeByte(0);
  out.view.setInt32(start, out.length - start - 4, true);
  return BsonType.string;
};

/** Makes room for a value of fixed size, and returns where it goes. */
function claim(out: ByteWriter, bytes: number): number {
  out.reserve(bytes);
  out.length += bytes;
  return out.length - bytes;
}

/** The text is no number if the column's type has changed since we looked. */
function numberOf(text: string): number {
  const number = Number(text);
  if (Number.isNaN(number) && text !== "NaN") throw new UnfitValue("a value of another type than the column had");
  return number;
}

const writeInt32: ValueWriter = (text, out, onRounded) => {
  const number = numberOf(text);
  if ((number | 0) !== number) return writeInt64(text, out, onRounded);
  const at = claim(out, 4);
  out.view.setInt32(at, number, true);
  return BsonType.int;
};

const writeInt64: ValueWriter = (text, out) => {
  if (!/^-?\d+$/.test(text)) throw new UnfitValue("a value of another type than the column had");
  const at = claim(out, 8);
  out.view.setBigInt64(at, BigInt(text), true);
  return BsonType.long;
};

const writeDouble: ValueWriter = (text, out) => {
  const at = claim(out, 8);
  out.view.setFloat64(at, numberOf(text), true);
  return BsonType.double;
};

function writeBinary(hex: string, subtype: number, out: ByteWriter): number {
  const at = claim(out, 5 + hex.length / 2);
  out.view.setInt32(at, hex.length / 2, true);
  out.bytes[at + 4] = subtype;
  out.bytes.write(hex, at + 5, "hex");
  return BsonType.binData;
}

const writeJson: ValueWriter = (text, out) => {
  try {
    return new JsonReader(Buffer.from(text), "plain", out).readValue();
  } catch (error) {
    throw error instanceof SyntaxError ? new UnfitValue(`JSON that BSON cannot hold (${error.message})`) : error;
  }
};

const writeDate: ValueWriter = (text, out, onRounded) => {
  const { milliseconds, microseconds } = parseTimestamp(text);
  if (microseconds > 0) onRounded();
  const at = claim(out, 8);
  out.view.setBigInt64(at, BigInt(milliseconds), true);
  return BsonType.date;
};

const writeIso: ValueWriter = (text, out, onRounded) =>
  writeString(text.endsWith("infinity") ? text : isoOfTimestamp(parseTimestamp(text)), out, onRounded);

/** By the name of a built-in type, each with the name that MongoDB's `$type` has for its values. */
const WRITERS: Record<string, [ValueWriter, ValueType | undefined]> = {
  bool: [
    (text, out) => {
      out.writeByte(Number(text === "t"));
      return BsonType.bool;
    },
    "bool",
  ],
  int2: [writeInt32, "int"],
  int4: [writeInt32, "int"],
  int8: [writeInt64, "long"],
  float4: [writeDouble, "double"],
  float8: [writeDouble, "double"],
  numeric: [
    (text, out) => {
      const bytes = parseDecimal(text);
      if (!bytes) throw new UnfitValue("a number that a Decimal128, with its 34 digits, cannot hold");
      out.writeBytes(bytes);
      return BsonType.decimal;
    },
    "decimal",
  ],
  uuid: [(text, out) => writeBinary(text.replaceAll("-", ""), UUID_SUBTYPE, out), "binData"],
  bytea: [(text, out) => writeBinary(text.slice(2), 0, out), "binData"],
  json: [writeJson, undefined],
  jsonb: [writeJson, undefined],
};

export function isTimestamp({ builtIn }: SqlType): boolean {
  return builtIn === "timestamp" || builtIn === "timestamptz";
}

function entryOf(type: SqlType, timestamps: Shape["timestamps"]): [ValueWriter, ValueType | undefined] {
  if (isTimestamp(type)) return timestamps === "date" ? [writeDate, "date"] : [writeIso, "string"];
  if (!type.elements) return WRITERS[type.builtIn ?? ""] ?? [writeString, "string"];
  const { delimiter } = type.elements;
  const writeElement = writerOf(type.elements.type, timestamps);
  return [(text, out, onRounded) => writeArray(parseArray(text, delimiter), writeElement, out, onRounded), undefined];
}

export function writerOf(type: SqlType, timestamps: Shape["timestamps"]): ValueWriter {
  return entryOf(type, timestamps)[0];
}

/** Undefined for JSON and arrays. */
export function scalarTypeOf(type: SqlType, timestamps: Shape["timestamps"]): ValueType | undefined {
  return entryOf(type, timestamps)[1];
}

function writeArray(items: ArrayItem[], writeElement: ValueWriter, out: ByteWriter, onRounded: () => void): number {
  return writeList(out, BsonType.array, () => {
    for (const [index, item] of items.entries()) {
      writeField(out, String(index), () =>
        item === null
          ? BsonType.null
          : Array.isArray(item)
            ? writeArray(item, writeElement, out, onRounded)
            : writeElement(item, out, onRounded),
      );
    }
  });
}

export function writeField(out: ByteWriter, name: string | Buffer, writeValue: () => number): void {
  const at = claim(out, 1);
  if (typeof name === "string") out.writeText(name);
  else out.writeBytes(name);
  out.writeByte(0);
  const type = writeValue();
  out.bytes[at] = type;
}

/** A document or an array. Returns the type. */
export function writeList(out: ByteWriter, type: number, writeFields: () => void): number {
  const at = claim(out, 4);
  writeFields();
  out.writeByte(0);
  out.view.setInt32(at, out.length - at, true);
  return type;
}
