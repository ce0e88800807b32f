import { Literal, putWrapperEnd } from "./literal.ts";

const OBJECT_ID = new Literal('{"$oid":"');
const BINARY = new Literal('{"$binary":{"base64":"');
const SUBTYPE = new Literal('","subType":"');
const OLD_BINARY_SUBTYPE = 2;
const BASE64 = Buffer.from("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/");
const PADDING = 0x3d;
/** Below this, as for UUIDs and hashes, a loop beats two native calls and a string. */
const NATIVE_BASE64_BYTES = 96;

/** "00" to "ff" as little-endian pairs. */
const HEX = Uint16Array.from({ length: 256 }, (_, byte) => {
  const text = byte.toString(16).padStart(2, "0");
  return text.charCodeAt(0) | (text.charCodeAt(1) << 8);
});

export function putObjectId(view: DataView, to: number, source: DataView, at: number): number {
  const start = OBJECT_ID.put(view, to);
  for (let offset = 0; offset < 12; offset += 4) {
    const word = source.getInt32(at + offset, true);
    view.setInt32(start + 2 * offset, hexOfPair(word), true);
    view.setInt32(start + 2 * offset + 4, hexOfPair(word >> 16), true);
  }
  return putWrapperEnd(view, start + 24);
}

function hexOfPair(pair: number): number {
  return (HEX[pair & 0xff] as number) | ((HEX[(pair >> 8) & 0xff] as number) << 16);
}

/** The binary at `at`. Besides the usual room it needs four bytes for every three. */
export function putBinary(view: DataView, to: number, bson: Buffer, at: number): number {
  const length = bson.readInt32LE(at);
  const subtype = bson[at + 4] as number;
  const start = subtype === OLD_BINARY_SUBTYPE ? oldBinaryStart(bson, at + 5, length) : at + 5;
  const end = SUBTYPE.put(view, putBase64(view, BINARY.put(view, to), bson, start, at + 5 + length));
  view.setUint16(end, HEX[subtype] as number, true);
  view.setInt32(end + 2, 0x7d7d22, true); // "}}
  return end + 5;
}

/** The old subtype repeats its length inside the data, and Extended JSON leaves that out. */
function oldBinaryStart(bson: Buffer, start: number, length: number): number {
  return length >= 4 && bson.readInt32LE(start) === length - 4 ? start + 4 : start;
}

function putBase64(view: DataView, to: number, bson: Buffer, start: number, end: number): number {
  if (end - start >= NATIVE_BASE64_BYTES) {
    return to + Buffer.from(view.buffer).write(bson.toString("base64", start, end), to, "latin1");
  }
  let next = to;
  for (let at = start; at < end; at += 3, next += 4) {
    const left = end - at;
    const second = left > 1 ? (bson[at + 1] as number) : 0;
    const bits = ((bson[at] as number) << 16) | (second << 8) | (left > 2 ? (bson[at + 2] as number) : 0);
    view.setUint8(next, BASE64[bits >> 18] as number);
    view.setUint8(next + 1, BASE64[(bits >> 12) & 63] as number);
    view.setUint8(next + 2, left > 1 ? (BASE64[(bits >> 6) & 63] as number) : PADDING);
    view.setUint8(next + 3, left > 2 ? (BASE64[bits & 63] as number) : PADDING);
  }
  return next;
}
