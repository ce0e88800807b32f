// What an application does with its tables, in plain SQL and with MongoDB's own driver.
import { BSON, ObjectId } from "mongodb";
import pg from "pg";
import { inject } from "vitest";
import { column } from "../copy/results.ts";
import { createDatabase, dropDatabase, newWorld, type TransportKind, type World } from "../harness/index.ts";

export const MODES = ["relational", "jsonb", "flat"];

/** Most databases order text by a language, not by its bytes. A server that cannot make such a one keeps its own order. */
export async function linguisticWorld(transport: TransportKind = "direct"): Promise<World> {
  const world = await newWorld(transport);
  const { targetUrl } = inject("servers");
  await dropDatabase(targetUrl, world.name);
  await createDatabase(targetUrl, world.name, "TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'").catch(() =>
    createDatabase(targetUrl, world.name),
  );
  return world;
}

export async function planOf(world: World, query: string): Promise<string> {
  return (await column(world, `EXPLAIN ${query}`)).join("\n");
}

/** Any error but a broken rule is the test's own fault. */
export function outcomeOf(write: Promise<unknown>): Promise<"taken" | "refused"> {
  return write.then(
    () => "taken",
    (error) => {
      if (![11000, 121, "23505", "23514", "23502", "23503"].includes(error.code)) throw error;
      return "refused";
    },
  );
}

/** Inserts a document as the mode has it: whole, or with a column for each field. */
export function insertRow(world: World, table: string, mode: string, document: object): Promise<unknown> {
  if (mode === "jsonb") return world.sql(`INSERT INTO ${table} (doc) VALUES ($1)`, [BSON.EJSON.stringify(document)]);
  const cells = (value: object, prefix: string): [string, unknown][] =>
    Object.entries(value).flatMap(([name, inner]) => {
      const column = prefix + name.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
      if (inner?.constructor === Object && mode === "relational") return cells(inner, `${column}_`);
      const isJson = mode === "flat" && (inner?.constructor === Object || Array.isArray(inner));
      return [[column, isJson ? BSON.EJSON.stringify(inner) : inner instanceof ObjectId ? String(inner) : inner]];
    });
  const row = cells(document, "");
  if (row.length === 0) return world.sql(`INSERT INTO ${table} DEFAULT VALUES`);
  return world.sql(
    `INSERT INTO ${table} (${row.map(([name]) => pg.escapeIdentifier(name))}) VALUES (${row.map((_, index) => `$${index + 1}`)})`,
    row.map(([, value]) => value),
  );
}

/** Sends each document to both databases, and returns what each made of them. */
export async function insertIntoBoth(world: World, name: string, mode: string, documents: object[]) {
  const [mongo, sql] = [[], []];
  for (const document of documents) {
    const label = `${name} ${BSON.EJSON.stringify(document)}`;
    mongo.push(`${label} ${await outcomeOf(world.db.collection(name).insertOne({ ...document }))}`);
    sql.push(`${label} ${await outcomeOf(insertRow(world, name, mode, document))}`);
  }
  return { mongo, sql };
}
