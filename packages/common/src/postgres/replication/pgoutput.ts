// Version 1 of the messages that pgoutput and yboutput send. pg-logical-replication also decodes them, but it passes
// values through the driver's parsers, and confirms positions on a timer of its own.
import type { Version } from "../../records/header.ts";

export interface Relation {
  oid: number;
  columns: string[];
  /** The columns whose old values a change tells. */
  identity: Set<string>;
}

export type Message =
  | { type: "begin"; commitAt: Version; xid: number }
  | { type: "commit"; endsAt: Version }
  | { type: "relation"; relation: Relation }
  | { type: "insert" | "update" | "delete"; oid: number; before: Tuple | undefined; after: Tuple | undefined }
  | { type: "truncate"; oids: number[] };

const TEXT = 0x74;
const NULL = 0x6e;

/** A row's values. Most are never looked at, so they stay bytes until then. */
export class Tuple {
  readonly end: number;

  constructor(
    private readonly bytes: Buffer,
    private readonly start: number,
  ) {
    this.end = this.startOf(bytes.readInt16BE(start));
  }

  /** Undefined for a value that was left out, as a large one is that did not change. */
  cell(column: number): string | null | undefined {
    const { bytes } = this;
    const at = this.startOf(column);
    if (bytes[at] === TEXT) return bytes.toString("utf8", at + 5, at + 5 + bytes.readInt32BE(at + 1));
    return bytes[at] === NULL ? null : undefined;
  }

  private startOf(column: number): number {
    let at = this.start + 2;
    for (let passed = 0; passed < column; passed++)
      at += this.bytes[at] === TEXT ? 5 + this.bytes.readInt32BE(at + 1) : 1;
    return at;
  }
}

export function positionAt(bytes: Buffer, at: number): Version {
  return bytes.toString("hex", at, at + 8);
}

/** Undefined for the messages that tell nothing of rows. */
export function decodeMessage(bytes: Buffer): Message | undefined {
  switch (bytes.toString("latin1", 0, 1)) {
    case "B":
      return { type: "begin", commitAt: positionAt(bytes, 1), xid: bytes.readUInt32BE(17) };
    case "C":
      return { type: "commit", endsAt: positionAt(bytes, 10) };
    case "R":
      return { type: "relation", relation: decodeRelation(bytes) };
    case "I":
      return decodeRow("insert", bytes);
    case "U":
      return decodeRow("update", bytes);
    case "D":
      return decodeRow("delete", bytes);
    case "T":
      return {
        type: "truncate",
        oids: Array.from({ length: bytes.readInt32BE(1) }, (_, index) => bytes.readUInt32BE(6 + 4 * index)),
      };
    default:
      return undefined;
  }
}

function decodeRow(type: "insert" | "update" | "delete", message: Buffer): Message {
  const bytes = Buffer.from(message);
  const first = new Tuple(bytes, 6);
  const before = bytes.toString("latin1", 5, 6) === "N" ? undefined : first;
  const after = !before ? first : type === "update" ? new Tuple(bytes, first.end + 1) : undefined;
  return { type, oid: bytes.readUInt32BE(1), before, after };
}

function decodeRelation(bytes: Buffer): Relation {
  const relation: Relation = { oid: bytes.readUInt32BE(1), columns: [], identity: new Set() };
  // Past the schema, the name and the kind of identity.
  let at = bytes.indexOf(0, bytes.indexOf(0, 5) + 1) + 2;
  const count = bytes.readInt16BE(at);
  for (at += 2; relation.columns.length < count; ) {
    const end = bytes.indexOf(0, at + 1);
    const name = bytes.toString("utf8", at + 1, end);
    relation.columns.push(name);
    if (bytes[at] === 1) relation.identity.add(name);
    at = end + 9;
  }
  return relation;
}
