import { BsonType, elements } from "@mongo2yb/common/ejson";
import { lookupGroups } from "@mongo2yb/common/mongodb";
import { keyTextOf } from "@mongo2yb/common/records";
import type { DocumentRefused, RunContext } from "@mongo2yb/common/runtime";
import {
  type BatchTransaction,
  type CollectionStore,
  type Comparison,
  distinctNotes,
  type KeyPage,
  type StoredKey,
} from "../../collection-store.ts";
import { becomesRows, type Item } from "../../item.ts";
import { takeFence } from "./bookkeeping/checkpoints.ts";
import type { MongoCollection, MongoLoad } from "./bookkeeping/loads.ts";
import { ShadowCollection } from "./bookkeeping/shadows.ts";
import type { StateDatabase } from "./bookkeeping/state-database.ts";
import { IndexRefused } from "./errors.ts";
import { dropRefusingIndex } from "./lifecycle/finish.ts";
import { Documents } from "./writing/documents.ts";
import { type BsonBatch, encodeItems } from "./writing/encode.ts";
import { MongoBatchTransaction, type OpenCollection, saveDocuments } from "./writing/transaction.ts";

export class MongoCollectionStore implements CollectionStore<BsonBatch> {
  readonly table: string;
  readonly ownedTables = [0];
  readonly keyedById = true;
  /** A delete sets nothing else off. */
  readonly isUsersTable = false;
  readonly alwaysUpserts: boolean;
  readonly holdsFlawed = true;
  readonly encode = encodeItems;
  private readonly to: OpenCollection;

  constructor(state: StateDatabase, load: MongoLoad, collection: MongoCollection) {
    const { target } = state;
    this.to = {
      ...collection,
      state,
      load,
      documents: new Documents(target, collection),
      shadows: new ShadowCollection(target, collection.shadow),
    };
    this.table = `${target.connection.database}.${collection.name}`;
    this.alwaysUpserts = collection.isShared;
  }

  async makeWayFor(refusal: DocumentRefused, context: RunContext): Promise<boolean> {
    const { state, load, plan } = this.to;
    return refusal instanceof IndexRefused && dropRefusingIndex(state, load, plan.topic, refusal, context);
  }

  /** The server decides how long a transaction may take. */
  tryTransaction<T>(
    partition: number,
    _timeoutFactor: number,
    work: (transaction: BatchTransaction<BsonBatch>) => Promise<T>,
  ): Promise<T> {
    return this.to.state.target.tryTransaction((session) =>
      work(new MongoBatchTransaction(session, this.to, partition)),
    );
  }

  async countRows(_table: number, _expected: number, context: RunContext): Promise<number> {
    const { state, name, isShared } = this.to;
    if (!isShared) return state.target.ask((db) => db.collection(name).countDocuments(), context);
    let count = 0;
    for await (const { keys } of this.scanKeys(0, context)) count += keys.length;
    return count;
  }

  async *scanKeys(_table: number, context: RunContext, position?: string): AsyncGenerator<KeyPage> {
    const { isShared, shadows, documents } = this.to;
    if (isShared) for await (const keys of shadows.scanOwn(context)) yield { keys: await this.findKeys(keys) };
    else
      for await (const keys of documents.scanKeys(context, position))
        yield { keys: keys.map(storedKeyOf), position: keys.at(-1) };
  }

  findKeys(keys: string[]): Promise<StoredKey[]> {
    const { state, isShared, shadows, documents } = this.to;
    return state.target.ask(async () => {
      const found = await documents.find(isShared ? [...(await shadows.findOwn(keys))] : keys, "ids");
      return Array.from(found.keys(), storedKeyOf);
    });
  }

  async rowKeysOf(items: Item[]): Promise<string[][]> {
    return items.filter(becomesRows).map((item) => [keyTextOf(item)]);
  }

  async removeStrays(rowKeys: string[][], keepCopies: boolean, context: RunContext): Promise<void> {
    const { to } = this;
    for (const keys of lookupGroups(rowKeys.flat())) {
      await to.state.target.transaction(async (session) => {
        // The fence stops this once the load has lost the collection.
        await takeFence(to.state, to.load, { topic: to.plan.topic, partition: 0 }, undefined, 0, session);
        const found = [...(await to.documents.find(keys, "ids", session)).keys()];
        if (keepCopies) await saveDocuments(to, found, "deleted", session);
        await to.documents.delete(found, session);
        if (to.isShared) await to.shadows.setOwn([], found, session);
      }, context);
    }
  }

  /** Byte for byte. */
  async compare(given: Item[], context: RunContext): Promise<Comparison> {
    const batch = encodeItems(given);
    const { items, written, documents } = batch;
    const keys = written.map(keyTextOf);
    const found = await this.to.state.target.ask(() => this.to.documents.find(keys, "whole"), context);
    const differences: Comparison["differences"] = items
      .filter(({ rejected }) => rejected !== undefined)
      .map((item) => ({ item, kind: "missing" }));
    for (const [position, item] of written.entries()) {
      const [expected, actual] = [documents[position] as Buffer, found.get(keys[position] as string)];
      if (!actual) differences.push({ item, kind: "missing" });
      else if (!actual.equals(expected))
        differences.push({ item, kind: "different", path: firstDifference(expected, actual).join(".") });
    }
    return { differences, rows: [written.length], notes: distinctNotes(batch) };
  }

  idOfKey(key: string): string {
    return key;
  }
}

function storedKeyOf(key: string): StoredKey {
  return { key, rowKey: [key] };
}

function firstDifference(expected: Buffer, actual: Buffer): string[] {
  const others = [...elements(actual, 0)];
  const fields = [...elements(expected, 0)];
  for (const [index, { name, type, bytes }] of fields.entries()) {
    const other = others[index];
    if (other?.name !== name || other.type !== type) return [name];
    if (!other.bytes.equals(bytes))
      return [
        name,
        ...(type === BsonType.object || type === BsonType.array ? firstDifference(bytes, other.bytes) : []),
      ];
  }
  return others.slice(fields.length, fields.length + 1).map(({ name }) => name);
}
