import type { CollectionPlan, IndexProfile, RangePlan, StoredValue } from "@mongo2yb/common/job";
import { lookupGroups, type MongoConnection } from "@mongo2yb/common/mongodb";
import type { Page, Version } from "@mongo2yb/common/records";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { CollectionReader, Increment, RangePage } from "../../../source.ts";
import { readEvenSample, readIndexSample, readInIdOrder } from "./even-sample.ts";
import { refuseIncompleteHint } from "./hints.ts";
import { planIncrement } from "./increments.ts";
import { findKeys, lookUp, readAll, readSample } from "./lookup.ts";
import type { Query } from "./query.ts";
import { rangePages } from "./range-pages.ts";
import { cutRanges, takesBounds } from "./ranges.ts";

export class MongoCollectionReader implements CollectionReader {
  constructor(
    private readonly connection: MongoConnection,
    private readonly query: Query,
  ) {}

  get whyWhole(): string | undefined {
    return this.query.whyWhole;
  }

  get hasIdIndex(): boolean {
    return !this.query.whyWhole;
  }

  get mayRepeatIds(): boolean {
    return this.query.mayRepeatIds;
  }

  check(context: RunContext): Promise<void> {
    return refuseIncompleteHint(this.connection, this.query, context);
  }

  planRanges(namespace: string, context: RunContext): Promise<RangePlan[]> {
    return cutRanges(this.connection, this.query, namespace, context);
  }

  planIncrement(
    plan: CollectionPlan,
    field: string,
    previous: StoredValue | undefined,
    context: RunContext,
  ): Promise<Increment> {
    return planIncrement(this.connection, this.query, plan, field, previous, context);
  }

  readRange(
    range: RangePlan,
    position: StoredValue | undefined,
    version: Version | undefined,
    context: RunContext,
  ): AsyncGenerator<RangePage> {
    const { connection, query } = this;
    return rangePages({ connection, query, range, readConcern: connection.noEarlierThan(version), position, context });
  }

  readAll(version: Version | undefined): AsyncGenerator<Page> {
    return readAll(this.connection, this.query, version);
  }

  readAllFrom(
    position: StoredValue | undefined,
    version: Version | undefined,
    context: RunContext,
  ): AsyncGenerator<RangePage> {
    const { connection, query } = this;
    // With the user's hint, the server would have to sort all of it first.
    if (query.whyWhole || query.hint !== undefined) return this.readAll(version);
    const namespace = `${connection.database}.${query.collection.name}`;
    const method = takesBounds(connection, query) ? "index" : "sorted";
    return this.readRange({ namespace, method, field: "_id" }, position, version, context);
  }

  readInOrder(): AsyncGenerator<Page> {
    return readInIdOrder(this.connection, this.query);
  }

  readEvenSample(size: number, context: RunContext): AsyncGenerator<Page> {
    return readEvenSample(this.connection, this.query, size, context);
  }

  readIndexSample(index: IndexProfile): AsyncGenerator<Page> {
    return readIndexSample(this.connection, this.query, index);
  }

  findKeys(keys: string[], context: RunContext, version?: Version): Promise<Set<string>> {
    return findKeys(this.connection, this.query, keys, version, context);
  }

  readSample(size: number): AsyncGenerator<Page> {
    return readSample(this.connection, this.query, size);
  }

  async *lookUp(keys: Iterable<string>, version: Version | undefined): AsyncGenerator<Page> {
    for (const group of lookupGroups(keys)) yield* lookUp(this.connection, this.query, group, version);
  }

  estimateCount(context: RunContext): Promise<number> {
    return this.connection.ask(context, (db) => db.collection(this.query.collection.name).estimatedDocumentCount());
  }
}
