// What a fall-back needs of the two databases. A document goes by the text that its row's id column has.

import type { SlotStatus } from "@mongo2yb/common/api";
import type { RawValue } from "@mongo2yb/common/ejson";
import type { Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { LoadedCollection } from "./state/load.ts";

/** The changes that the application makes to a load's tables after the cutover. */
export interface Recording {
  /** Refuses tables in which a row is not just one of the load's documents. */
  refuseUnfitTables(): void;
  /** Makes every refusal that `begin` would. Changes nothing. */
  check(context: RunContext): Promise<void>;
  /** Does nothing while it records. If its history was lost, it begins again. */
  begin(context: RunContext): Promise<void>;
  state(context: RunContext): Promise<SlotStatus>;
  /** Returns whether there was anything to end. */
  end(context: RunContext): Promise<boolean>;
  /** Of the newest write. */
  currentPosition(context: RunContext): Promise<Version>;
  /** From the first that is not confirmed. Any other reader is ended. */
  openChanges(context: RunContext): Promise<RecordedChanges>;
  openRows(collection: LoadedCollection): Promise<DocumentRows>;
}

export interface RecordedChanges {
  /** Waits a moment if there are none. After a `TransientError`, open them anew. */
  next(context: RunContext): Promise<RecordedBatch>;
  confirm(batch: RecordedBatch): void;
  close(): void;
}

export interface ChangedIds {
  ids: Set<string>;
  /** Those that got their row. */
  inserted: Set<string>;
  /** Of rows that got another id, in order. */
  moves: { from: string; to: string }[];
  /** A change does not say which, as a TRUNCATE does not. */
  all: boolean;
}

export interface RecordedBatch {
  /** By topic. */
  changed: Map<string, ChangedIds>;
  /** The transactions that a read has to see. */
  xids: number[];
  position: Version;
  caughtUpTo: Version;
}

/** What a document's rows say that it should be. Without `document` or `problem`, it has no row. */
export interface Rebuilt {
  document?: Buffer;
  /** It holds no value. */
  problem?: string;
  /** The paths of values that BSON holds only in part. */
  rounded?: string[];
  /** The paths of values in the rows that the document lacks. */
  leftOut?: string[];
}

/** One collection's tables, read as documents. */
export interface DocumentRows {
  /** Undefined if there can be none. */
  idOfKey(key: string): string | undefined;
  keyOfId(id: string): string | undefined;
  /** As the collection has such ids. */
  valueOfId(id: string): RawValue | undefined;
  /** Those that have no row. */
  findAbsent(ids: string[]): Promise<string[]>;
  scanIds(context: RunContext): AsyncGenerator<string[]>;
  /** Changes only what differs from the present document, where there is one. One try. */
  rebuild(present: Map<string, Buffer | undefined>, xids: number[], context: RunContext): Promise<Map<string, Rebuilt>>;
  /** In words: the columns and rows that no document stands for. */
  findLeftOut(context: RunContext): Promise<string[]>;
  /** Those that were noted as the id of a document which the job never copied. That outlives the row which took it. */
  findUncopied(ids: string[]): Promise<Set<string>>;
  saveUncopied(isUncopied: Map<string, boolean>): Promise<void>;
  /** Reasons by id. */
  readDeadLetters(): Promise<Map<string, string>>;
  /** An undefined reason removes one. */
  saveDeadLetters(reasons: Map<string, string | undefined>, context: RunContext): Promise<void>;
}

/** The job's source, for the one command that writes to it. Documents go by their record keys. */
export interface SourceWriter {
  find(collection: string, keys: string[]): Promise<Map<string, Buffer>>;
  /** Gives a document another id, unless that is taken. Returns whether it did. */
  move(collection: string, key: string, id: RawValue): Promise<boolean>;
  /** A key without a document is deleted. Returns why the server refused those that it did. */
  write(collection: string, documents: Map<string, Buffer | undefined>): Promise<Map<string, string>>;
  close(): Promise<void>;
}
