import { displayName, RowRefused } from "@mongo2yb/common/postgres";
import type { DocumentRefused, RunContext } from "@mongo2yb/common/runtime";
import type { BatchTransaction, CollectionStore, Comparison, KeyPage, StoredKey } from "../../collection-store.ts";
import type { Item } from "../../item.ts";
import { isOwnRow } from "./bookkeeping/row-owners.ts";
import { compareDocuments } from "./comparing/compare-documents.ts";
import { dropRefusingIndex, isOfIndex } from "./finishing/build-indexes.ts";
import { dropBrokenConstraint } from "./finishing/constraints.ts";
import type { TableLayout } from "./mapping/contract.ts";
import { findOwnKeys, rowKeysOf, scanOwnKeys } from "./scanning/own-keys.ts";
import { countRows } from "./scanning/table-scan.ts";
import type { CollectionTables } from "./writing/collection-tables.ts";
import { type MappedRows, mapRows } from "./writing/mapped-rows.ts";
import { removeStrays } from "./writing/removal.ts";
import { SqlBatchTransaction } from "./writing/transaction.ts";

export class SqlCollectionStore implements CollectionStore<MappedRows> {
  readonly table: string;
  readonly ownedTables: number[];
  readonly keyedById: boolean;
  readonly isUsersTable: boolean;
  readonly alwaysUpserts: boolean;
  readonly holdsFlawed = false;

  constructor(private readonly to: CollectionTables) {
    const { tables, keyedById } = to.layout;
    this.table = displayName(tables[0]);
    // In a shared table, a child row without a parent has no owner either.
    this.ownedTables = to.hasPreexistingRows ? [0] : [...tables.keys()];
    this.keyedById = keyedById;
    this.isUsersTable = !tables[0].createdByUs;
    this.alwaysUpserts = to.insertOnly || to.hasPreexistingRows;
  }

  encode(items: Item[]): MappedRows {
    return mapRows(this.to.mapper, items);
  }

  tryTransaction<T>(
    partition: number,
    timeoutFactor: number,
    work: (transaction: BatchTransaction<MappedRows>) => Promise<T>,
  ): Promise<T> {
    const { to } = this;
    return to.state.pool.tryTransaction((session) => work(new SqlBatchTransaction(session, to, partition)), {
      timeoutFactor,
    });
  }

  async makeWayFor(refusal: DocumentRefused, context: RunContext): Promise<boolean> {
    if (!(refusal instanceof RowRefused)) return false;
    return (isOfIndex(refusal) ? dropRefusingIndex : dropBrokenConstraint)(this.to, refusal, context);
  }

  countRows(table: number, expected: number, context: RunContext): Promise<number> {
    const { to } = this;
    return countRows(to.state.pool, this.tableAt(table), expected, context, isOwnRow(to.state, to.load, to));
  }

  scanKeys(table: number, context: RunContext, position?: string): AsyncGenerator<KeyPage> {
    return scanOwnKeys(this.to, this.tableAt(table), context, position);
  }

  findKeys(keys: string[]): Promise<StoredKey[]> {
    return findOwnKeys(
      this.to,
      this.ownedTables.map((table) => this.tableAt(table)),
      keys,
    );
  }

  rowKeysOf(items: Item[]): Promise<string[][]> {
    return rowKeysOf(this.to, items);
  }

  removeStrays(rowKeys: string[][], keepCopies: boolean, context: RunContext): Promise<void> {
    return removeStrays(this.to, rowKeys, keepCopies, context);
  }

  compare(items: Item[], context: RunContext): Promise<Comparison> {
    return compareDocuments(this.to, items, context);
  }

  idOfKey(key: string): string | undefined {
    return this.to.mapper.idOfKey(key);
  }

  private tableAt(index: number): TableLayout {
    return this.to.layout.tables[index] as TableLayout;
  }
}
