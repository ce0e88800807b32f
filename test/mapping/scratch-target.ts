// Loads documents into a real database with the mapping modules alone: no Kafka, no checkpoints.

import { randomBytes } from "node:crypto";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { type Engine, quoteName, quoteTable, type Sql } from "@mongo2yb/common/postgres";
import { Settings } from "@mongo2yb/common/settings";
import pg from "pg";
import { from as copyFrom } from "pg-copy-streams";
import { afterAll, beforeAll, beforeEach, expect, inject } from "vitest";
import { planLayouts } from "../../packages/loader/src/targets/sql/layout/index.ts";
import {
  type CollectionLayout,
  createMapper,
  type MappedCollection,
  type Mapper,
  type TableLayout,
  Unmappable,
} from "../../packages/loader/src/targets/sql/mapping/index.ts";
import { ANY_ENGINE } from "../../packages/loader/src/targets/sql/preview.ts";
import type { RowBuffer } from "../../packages/loader/src/targets/sql/rows/row-buffer.ts";
import { createTableStatements, readTable } from "../../packages/loader/src/targets/sql/schema/index.ts";
import { createDatabase, dropDatabase } from "../harness/databases.ts";
import { collectionOf, recordOf, type Sampling, type Source } from "./documents.ts";

export type Row = Record<string, string | null>;

export interface Loaded {
  layout: CollectionLayout;
  collection: MappedCollection;
  mapper: Mapper;
  /** Documents by "kind path". */
  notes: Record<string, number>;
  /** The indexes of the documents that were unmappable. */
  setAside: number[];
}

const AS_TEXT = { getTypeParser: () => (text: string) => text };
/** Nothing that we write may depend on these. */
const ODD_SESSION = "SET TIME ZONE 'Pacific/Chatham'; SET DateStyle = 'SQL, DMY'";

export class ScratchTarget implements Sql {
  engine: Engine = ANY_ENGINE;
  private readonly database = `mapping_${randomBytes(6).toString("hex")}`;
  private readonly client: pg.Client;

  /** Gives the calling test file a database, which is empty at the start of each test. */
  constructor() {
    const url = new URL(inject("servers").targetUrl);
    url.pathname = this.database;
    this.client = new pg.Client(url.href);
    beforeAll(() => this.open());
    beforeEach(() => this.empty());
    afterAll(() => this.close());
  }

  async query<Result>(text: string, values: readonly unknown[] = []): Promise<{ rows: Result[]; rowCount: number }> {
    const { rows, rowCount } = await this.client.query(text, [...values]);
    return { rows, rowCount: rowCount ?? 0 };
  }

  /** Every value as the database's own text. */
  async select(text: string): Promise<Row[]> {
    return (await this.client.query<Row>({ text, types: AS_TEXT })).rows;
  }

  async empty(): Promise<void> {
    await this.query("DROP SCHEMA public CASCADE");
    await this.query("CREATE SCHEMA public");
  }

  async plan(collections: MappedCollection[], given: Record<string, string>): Promise<CollectionLayout[]> {
    const existing = (schema: string, name: string) => readTable(this, schema, name);
    const layouts = await planLayouts(collections, new Settings(given), { taken: [], existing, engine: this.engine });
    return JSON.parse(JSON.stringify(layouts)) as CollectionLayout[];
  }

  /** Writes the rows by INSERT and by COPY, and checks that both give the same table. */
  async load(sources: Source[], given: Record<string, string> = {}, sampling: Sampling = {}): Promise<Loaded> {
    const collection = collectionOf(sources, sampling);
    const [layout] = (await this.plan([collection], given)) as [CollectionLayout];
    for (const { sql } of createTableStatements(layout, collection, this.engine)) await this.query(sql);
    const mapper = createMapper(layout);
    const buffers = mapper.newRows(0);
    const loaded: Loaded = { layout, collection, mapper, notes: {}, setAside: [] };
    for (const [index, source] of sources.entries()) {
      try {
        for (const { kind, path } of mapper.map(recordOf(source), buffers)) {
          loaded.notes[`${kind} ${path}`] = (loaded.notes[`${kind} ${path}`] ?? 0) + 1;
        }
      } catch (error) {
        if (!(error instanceof Unmappable)) throw error;
        loaded.setAside.push(index);
      }
    }
    for (const [index, table] of layout.tables.entries()) {
      const rows = buffers[index] as RowBuffer;
      const inserted = await this.write(table, () => this.insert(table, rows), "ROLLBACK");
      expect(await this.write(table, () => this.copy(table, rows), "COMMIT")).toEqual(inserted);
    }
    return loaded;
  }

  private async write(table: TableLayout, work: () => Promise<unknown>, end: string): Promise<Row[]> {
    await this.query("BEGIN");
    try {
      await this.query(ODD_SESSION.replaceAll("SET", "SET LOCAL"));
      await work();
      return await this.select(
        `SELECT ${columnList(table)} FROM ${quoteTable(table)} ORDER BY ${table.keyColumns.map(quoteName)}`,
      );
    } finally {
      await this.query(end);
    }
  }

  private copy(table: TableLayout, rows: RowBuffer): Promise<void> {
    const { format, data } = rows.copyPayload();
    const statement = `COPY ${quoteTable(table)} (${columnList(table)}) FROM STDIN (FORMAT ${format})`;
    return pipeline(Readable.from([data]), this.client.query(copyFrom(statement)));
  }

  private insert(table: TableLayout, rows: RowBuffer): Promise<unknown> {
    const each = (text: (index: number, castType: string) => string): string =>
      table.columns.map(({ castType }, index) => text(index + 1, castType)).join(", ");
    return this.query(
      `INSERT INTO ${quoteTable(table)} (${columnList(table)}) ${table.overridesIdentity ? "OVERRIDING SYSTEM VALUE" : ""}
       SELECT ${each((index, castType) => `c${index}::${castType}`)}
       FROM unnest(${each((index) => `$${index}::text[]`)}) AS u(${each((index) => `c${index}`)})`,
      rows.columnArrays(),
    );
  }

  private async open(): Promise<void> {
    await createDatabase(inject("servers").targetUrl, this.database);
    await this.client.connect();
    await this.query("SET TIME ZONE 'UTC'");
    const [server] = await this.select("SELECT version(), current_setting('server_version_num') AS number");
    const kind = server?.version?.includes("-YB-") ? "yugabytedb" : "postgresql";
    this.engine = { ...this.engine, kind, postgresVersion: Number(server?.number) };
  }

  private async close(): Promise<void> {
    await this.client.end();
    await dropDatabase(inject("servers").targetUrl, this.database);
  }
}

function columnList(table: TableLayout): string {
  return table.columns.map(({ name }) => quoteName(name)).join(", ");
}

/** The columns of a table that we fill, as "name type". */
export function columnsOf(table: TableLayout | undefined): string[] {
  return table?.columns.map(({ name, type }) => `${name} ${type}`) ?? [];
}
