import { LEGACY_UUID_SUBTYPE } from "@mongo2yb/common/profile";
import { Kind, type Scanner, type Value } from "../scanner.ts";
import { type CellWriter, Fit, stringOf } from "./cell-writer.ts";

export const CANONICAL_UUID = /^[0-9a-f]{8}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{4}-[0-9a-f]{12}$/;
const ANY_UUID = /^[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}$/i;
const OPENING_LENGTH = '{"$binary":{"base64":"'.length;
const CLOSING = /^","subType":"([0-9a-fA-F]{2})"\}\}$/;
const CLOSING_LENGTH = '","subType":"00"}}'.length;

export const GENERIC_SUBTYPE = 0;
const UUID_SUBTYPE = 4;

export interface Binary {
  data: Buffer;
  subtype: number;
}

export function binaryOf({ bytes }: Scanner, value: Value): Binary | undefined {
  if (value.kind !== Kind.binary) return undefined;
  const base64End = value.end - CLOSING_LENGTH;
  const subtype = CLOSING.exec(bytes.toString("latin1", base64End, value.end))?.[1];
  if (subtype === undefined) return undefined;
  const base64 = bytes.toString("latin1", value.start + OPENING_LENGTH, base64End);
  const data = Buffer.from(base64, "base64");
  // Node skips what is not base64; the length shows it.
  if (base64.length !== 4 * Math.ceil(data.length / 3)) return undefined;
  return { data, subtype: Number.parseInt(subtype, 16) };
}

export function isUuid({ data, subtype }: Binary): boolean {
  return subtype === UUID_SUBTYPE && data.length === 16;
}

export function formatUuid(data: Buffer): string {
  const hex = data.toString("hex");
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

export function uuidWriter(takesStrings: boolean, converts: boolean, subtype = UUID_SUBTYPE): CellWriter {
  const pattern = converts ? ANY_UUID : CANONICAL_UUID;
  return ({ input }, value, out) => {
    const binary = binaryOf(input, value);
    if (binary === undefined) {
      const text = takesStrings ? stringOf(input, value) : undefined;
      if (text === undefined || !pattern.test(text)) return Fit.misfit;
      out.writeAscii(text);
      return Fit.exact;
    }
    const isConverted = converts && (binary.subtype === UUID_SUBTYPE || binary.subtype === LEGACY_UUID_SUBTYPE);
    if (binary.data.length !== 16 || !(binary.subtype === subtype || isConverted)) return Fit.misfit;
    out.writeAscii(formatUuid(binary.data));
    return Fit.exact;
  };
}

/** bytea has no place for a subtype, so only one of them fits unasked. */
export function byteaWriter(converts: boolean, subtype = GENERIC_SUBTYPE): CellWriter {
  return ({ input }, value, out) => {
    const binary = binaryOf(input, value);
    let data = binary?.subtype === subtype || converts ? binary?.data : undefined;
    if (converts && value.kind === Kind.objectId) data = Buffer.from(input.asciiOf(value), "hex");
    const text = converts ? stringOf(input, value) : undefined;
    if (text !== undefined) data = Buffer.from(text);
    if (data === undefined) return Fit.misfit;
    out.writeText(`\\x${data.toString("hex")}`);
    return Fit.exact;
  };
}
