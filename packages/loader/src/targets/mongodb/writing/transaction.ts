import { BsonType } from "@mongo2yb/common/ejson";
import { verbatim } from "@mongo2yb/common/mongodb";
import { keyTextOf, type TopicPartition, type Version } from "@mongo2yb/common/records";
import { BSON, type ClientSession } from "mongodb";
import type { Applied, BatchTransaction } from "../../../collection-store.ts";
import type { Item } from "../../../item.ts";
import type { Checkpoint, OffsetRange } from "../../../state/checkpoint.ts";
import type { DeadLetter } from "../../../state/dead-letter.ts";
import type { Shadow } from "../../../state/shadow.ts";
import { saveCheckpoint, takeFence } from "../bookkeeping/checkpoints.ts";
import {
  addDeadLetters,
  deleteDeadLetters,
  deleteDeadLettersBefore,
  findDeadLetters,
} from "../bookkeeping/dead-letters.ts";
import type { MongoCollection, MongoLoad } from "../bookkeeping/loads.ts";
import type { ShadowCollection } from "../bookkeeping/shadows.ts";
import type { StateDatabase } from "../bookkeeping/state-database.ts";
import { Documents } from "./documents.ts";
import { type BsonBatch, needsLiteralWrite } from "./encode.ts";

/** One collection of one load, in the target. */
export interface OpenCollection extends MongoCollection {
  state: StateDatabase;
  load: MongoLoad;
  documents: Documents;
  shadows: ShadowCollection;
}

export class MongoBatchTransaction implements BatchTransaction<BsonBatch> {
  private readonly at: TopicPartition;

  constructor(
    private readonly session: ClientSession,
    private readonly to: OpenCollection,
    partition: number,
  ) {
    this.at = { topic: to.plan.topic, partition };
  }

  fence(offsets: OffsetRange | undefined, added: number): Promise<Checkpoint> {
    return takeFence(this.to.state, this.to.load, this.at, offsets, added, this.session);
  }

  readShadows(keys: string[]): Promise<Map<string, Shadow>> {
    return this.to.shadows.read(keys, this.session);
  }

  findDeadLetters(keys: string[]): Promise<Map<string, string | null>> {
    return findDeadLetters(this.to.state, this.to.load, this.at.topic, keys, this.session);
  }

  async findExisting({ written }: BsonBatch): Promise<Set<number>> {
    const keys = written.map(keyTextOf);
    const found = await this.to.documents.find(keys, "ids", this.session);
    return new Set([...keys.keys()].filter((position) => found.has(keys[position] as string)));
  }

  /** No two loads write to one collection at a time. */
  async findConflicts(): Promise<Map<Item, string>> {
    return new Map();
  }

  async apply(batch: BsonBatch, gone: Item[], upsert: boolean): Promise<Applied> {
    const { session, to } = this;
    const { written, documents } = batch;
    const keyAt = (position: number): string => keyTextOf(written[position] as Item);
    const existing = upsert ? await this.findExisting(batch) : new Set<number>();
    const found = [...(await to.documents.find(gone.map(keyTextOf), "ids", session)).keys()];
    const own = to.isShared ? await to.shadows.findOwn([...found, ...Array.from(existing, keyAt)], session) : undefined;
    const removed = own ? found.filter((key) => own.has(key)) : found;
    if (gone.some(({ repairs }) => repairs)) await saveDocuments(to, removed, "deleted", session);
    if (written[0]?.repairs) await saveDocuments(to, Array.from(existing, keyAt), "overwritten", session);

    await to.documents.delete(removed, session);
    await to.documents.insert(
      documents.filter((_, position) => !existing.has(position)),
      session,
    );
    // A document that the insert has altered is put right in the same transaction.
    await to.documents.replace(
      documents.filter((document, position) => existing.has(position) || needsLiteralWrite(document)),
      session,
    );
    if (to.isShared) await to.shadows.setOwn(written.map(keyTextOf), removed, session);

    const replaced = own ? new Set([...existing].filter((position) => own.has(keyAt(position)))) : existing;
    return {
      replaced,
      overwritten: existing.size - replaced.size,
      removed: removed.length,
    };
  }

  saveShadows(shadows: Map<string, Shadow>, allNew: boolean): Promise<void> {
    return this.to.shadows.save(shadows, allNew && !this.to.isShared, this.session);
  }

  addDeadLetters(deadLetters: DeadLetter[]): Promise<void> {
    return addDeadLetters(this.to.state, this.to.load, deadLetters, this.session);
  }

  deleteDeadLetters(keys: string[]): Promise<void> {
    return deleteDeadLetters(this.to.state, this.to.load, this.at.topic, keys, this.session);
  }

  deleteDeadLettersBefore(version: Version): Promise<void> {
    return deleteDeadLettersBefore(this.to.state, this.to.load, this.at, version, this.session);
  }

  saveCheckpoint(checkpoint: Checkpoint): Promise<void> {
    return saveCheckpoint(this.to.state, this.to.load, checkpoint, this.session);
  }
}

/** Copies the documents that a repair is about to take, in the transaction that takes them. */
export async function saveDocuments(
  { state, load, name, documents }: OpenCollection,
  keys: string[],
  action: "deleted" | "overwritten",
  session: ClientSession,
): Promise<void> {
  const heading = { job: load.job, collection: name, action, savedAt: new Date() };
  const copies = Array.from((await documents.find(keys, "whole", session)).values(), (bytes) =>
    Buffer.from(BSON.serialize({ ...heading, document: verbatim({ type: BsonType.object, bytes }) })),
  );
  await new Documents(state.target, { name: state.nameOf("saved_documents") }).insert(copies, session);
}
