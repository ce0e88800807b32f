// What the core needs of one collection in a target. Each method is called once a batch, never once a value.

import type { Version } from "@mongo2yb/common/records";
import type { DocumentRefused, RunContext } from "@mongo2yb/common/runtime";
import type { Item } from "./item.ts";
import type { Checkpoint, OffsetRange } from "./state/checkpoint.ts";
import type { DeadLetter } from "./state/dead-letter.ts";
import type { Shadow } from "./state/shadow.ts";
import type { CountedNote, Note } from "./state/tally.ts";

/** A batch in the form that the target writes. */
export interface EncodedBatch {
  /** The batch, in which the items that could not be encoded are now rejected. */
  readonly items: Item[];
  /** The items that become rows. Wherever a method speaks of positions, it means indexes into this list. */
  readonly written: Item[];
  /** By position, for the few that have any. */
  readonly notes: ReadonlyMap<number, readonly Note[]>;
  /** Hands its memory back. */
  release(): void;
}

/** A row that the target has. */
export interface StoredKey {
  /** The text of each of its key columns. */
  rowKey: string[];
  /** The record key of its document. Undefined if no document could have it, or if the table has a key of its own. */
  key: string | undefined;
}

export interface KeyPage {
  keys: StoredKey[];
  /** Set if a later scan can go on from here. */
  position?: string;
}

export interface Comparison {
  differences: { item: Item; kind: "missing" | "different"; path?: string }[];
  /** For each table, the number of rows that these documents should have. */
  rows: number[];
  notes: CountedNote[];
}

/** The table, and any child tables, that hold one collection for one load. Tables go by their index, the root's being 0. */
export interface CollectionStore<Batch extends EncodedBatch = EncodedBatch> {
  /** The root table's name, for messages. */
  readonly table: string;
  /** The tables in which this load's rows can be told from any others. */
  readonly ownedTables: number[];
  /** A document's row can be found from its `_id` alone. */
  readonly keyedById: boolean;
  /** The user made the table, so a delete may set off more than we know. */
  readonly isUsersTable: boolean;
  /** Even a first load has to expect keys that are there already. */
  readonly alwaysUpserts: boolean;

  /** It can hold even a document with a repeated name, or with a name that is not UTF-8. */
  readonly holdsFlawed: boolean;
  encode(items: Item[]): Batch;
  /** Removes the rule that refused a document, if it is one that we added ourselves. Returns whether it did. */
  makeWayFor(refusal: DocumentRefused, context: RunContext): Promise<boolean>;
  /** One try, with `timeoutFactor` times the usual time. If it fails, it may still have committed. */
  tryTransaction<T>(
    partition: number,
    timeoutFactor: number,
    work: (transaction: BatchTransaction<Batch>) => Promise<T>,
  ): Promise<T>;

  /** This method and the next two see only the load's own rows. `expected` is a guess at their number, to plan the count by. */
  countRows(table: number, expected: number, context: RunContext): Promise<number>;
  /** A page at a time. Of a child table, only the documents that have no row in the root table. */
  scanKeys(table: number, context: RunContext, position?: string): AsyncGenerator<KeyPage>;
  /** Those of these record keys that have a row in any table. */
  findKeys(keys: string[]): Promise<StoredKey[]>;
  /** The keys that a scan would give for these documents' rows. */
  rowKeysOf(items: Item[]): Promise<string[][]>;
  /** For rows that no record can be about. With `keepCopies`, they are saved first. */
  removeStrays(rowKeys: string[][], keepCopies: boolean, context: RunContext): Promise<void>;
  compare(items: Item[], context: RunContext): Promise<Comparison>;
  /** A record key as the target shows it. */
  idOfKey(key: string): string | undefined;
}

export interface Applied {
  /** The positions of the documents that replaced a row of this load's own. */
  replaced: ReadonlySet<number>;
  /** Rows from elsewhere that were overwritten. */
  overwritten: number;
  /** Documents whose rows were removed. */
  removed: number;
}

/** One transaction on one partition. It begins with `fence`. Keys are stored keys, as `storedKey` makes them. */
export interface BatchTransaction<Batch extends EncodedBatch = EncodedBatch> {
  /**
   * Locks the checkpoint, moves it over the offsets, and returns it. Throws `Fenced` unless it was at their start.
   * It also raises the checkpoint's count of documents by `added`, so that the usual batch need not write it again.
   */
  fence(offsets: OffsetRange | undefined, added: number): Promise<Checkpoint>;
  readShadows(keys: string[]): Promise<Map<string, Shadow>>;
  findDeadLetters(keys: string[]): Promise<Map<string, string | null>>;
  /** The positions of the documents that have a row already. */
  findExisting(batch: Batch): Promise<Set<number>>;
  /** The documents whose row is not this load's to overwrite, each with the reason. */
  findConflicts(batch: Batch): Promise<Map<Item, string>>;
  /** Removes the rows of what is `gone`, and writes the batch. Without `upsert`, a key that is there is refused. */
  apply(batch: Batch, gone: Item[], upsert: boolean): Promise<Applied>;
  /** `allNew` says that none of the keys has a shadow yet. */
  saveShadows(shadows: Map<string, Shadow>, allNew: boolean): Promise<void>;
  addDeadLetters(deadLetters: DeadLetter[]): Promise<void>;
  deleteDeadLetters(keys: string[]): Promise<void>;
  deleteDeadLettersBefore(version: Version): Promise<void>;
  saveCheckpoint(checkpoint: Checkpoint): Promise<void>;
}

/** Each note that the batch has, counted once: for a comparison, only whether it occurred matters. */
export function distinctNotes({ notes }: EncodedBatch): CountedNote[] {
  return [...new Set([...notes.values()].flat())].map((note) => ({ ...note, count: 1 }));
}
