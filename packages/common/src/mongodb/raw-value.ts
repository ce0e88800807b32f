import { ObjectId } from "mongodb";
import type { RawValue } from "../ejson/index.ts";
import type { StoredValue } from "../job/index.ts";

const OBJECT_ID_TYPE = 0x07;
const PLACEHOLDER = new Uint8Array(12);

/**
 * Puts a value into a command byte for byte. Decoding it would reorder integer-like keys and lose far dates and
 * invalid text, and it would no longer match itself. The driver has no way to say so, but it lets an ObjectId write
 * its own bytes; this one also corrects the type byte that was written before its field's name.
 */
class Verbatim extends ObjectId {
  constructor(private readonly value: RawValue) {
    super(PLACEHOLDER);
  }

  serializeInto(target: Uint8Array, at: number): number {
    target[target.lastIndexOf(OBJECT_ID_TYPE, at - 1)] = this.value.type;
    target.set(this.value.bytes, at);
    return this.value.bytes.length;
  }
}

export function verbatim(value: RawValue): object {
  return new Verbatim(value);
}

export function storeValue({ type, bytes }: RawValue): StoredValue {
  return Buffer.concat([Buffer.of(type), bytes]).toString("base64");
}

export function restoreValue(stored: StoredValue): RawValue {
  const bytes = Buffer.from(stored, "base64");
  return { type: bytes[0] as number, bytes: bytes.subarray(1) };
}

export function textOf(value: RawValue | undefined): string | undefined {
  return value?.bytes.toString("utf8", 4, value.bytes.length - 1);
}
