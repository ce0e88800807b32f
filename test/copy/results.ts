import type { Document } from "mongodb";
import { escapeIdentifier } from "pg";
import type { Ended, World } from "../harness/index.ts";

export async function insert(world: World, collection: string, documents: Document[]): Promise<void> {
  await world.db.collection(collection).insertMany(documents);
}

export function upTo(count: number): number[] {
  return Array.from({ length: count }, (_, index) => index);
}

/** The first value of each row. */
export async function column(world: World, query: string): Promise<unknown[]> {
  return (await world.sql(query)).map((row) => Object.values(row)[0]);
}

/** The field `n` of each document in a JSONB table, in order. */
export function numbersIn(world: World, table: string): Promise<unknown[]> {
  return column(world, `SELECT (doc ->> 'n')::int FROM ${escapeIdentifier(table)} ORDER BY 1`);
}

/** The JSONB table's documents by id. */
export async function documentsIn(world: World, table: string): Promise<Record<string, unknown>> {
  const rows = await world.sql(`SELECT id, doc FROM ${escapeIdentifier(table)}`);
  return Object.fromEntries(rows.map(({ id, doc }) => [id, doc]));
}

export function tablesOf(world: World): Promise<unknown[]> {
  return column(world, "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY 1");
}

/** `name type` for each column. */
export function columnsOf(world: World, table: string): Promise<unknown[]> {
  return column(
    world,
    `SELECT attname || ' ' || format_type(atttypid, atttypmod) FROM pg_attribute
     WHERE attrelid = '${table}'::regclass AND attnum > 0 ORDER BY attname`,
  );
}

/** A command's result for each collection, by the collection's name. */
export function resultsOf({ json, log }: Ended): Record<string, Document> {
  if (!json?.collections) throw new Error(`The command gave no result:\n${log}`);
  return Object.fromEntries(
    json.collections.map((result: Document) => [result.namespace.replace(/^.*?\./, ""), result]),
  );
}

/** The settings of each collection, as `collection.<name>.<key>`. */
export function perCollection(
  settings: Record<string, Record<string, string | number>>,
): Record<string, string | number> {
  return Object.fromEntries(
    Object.entries(settings).flatMap(([name, own]) =>
      Object.entries(own).map(([key, value]) => [`collection.${name}.${key}`, value]),
    ),
  );
}

/** What a command said, once it is known to have refused. */
export function refusal({ code, log }: Ended): string {
  if (code !== 2) throw new Error(`Expected a refusal, but the exit code is ${code}:\n${log}`);
  return log;
}
