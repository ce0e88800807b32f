import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import {
  type Books,
  findLoad,
  type Load,
  type LoadedCollection,
  quoteTable,
  readCollections,
  readOids,
  refuseDroppedTables,
  refuseOtherMapping,
  settingsOf,
} from "@mongo2yb/loader";
import type { Invocation } from "../wiring/invocation.ts";

export interface StoredLoad {
  books: Books;
  load: Load;
  /** Filled in with the mapping that the load remembers. */
  settings: Settings;
  collections: LoadedCollection[];
}

/** The load that a command is about, which the target alone knows all of. */
export async function openStoredLoad({ job, settings, connections }: Invocation): Promise<StoredLoad> {
  const books = await connections.books();
  const load = await findLoad(books, job, settings);
  if (!load) {
    throw new Refusal(
      `The target ${books.target.display} holds no load of a job "${job}".`,
      "Check --job, --to and table.target.*, or run `mongo2yb migrate` first.",
    );
  }
  refuseOtherMapping(load, settings);
  const collections = await readCollections(books, load);
  if (load.toEmpty.length > 0 || collections.some(({ oids }) => !oids)) {
    throw new Refusal(
      `The tables of the job "${job}" are still being prepared.`,
      "Let `mongo2yb migrate` or `mongo2yb load` go on first.",
    );
  }
  return { books, load, settings: settingsOf(load, settings), collections };
}

/** For commands that read or write the load's tables. */
export async function refuseLostTables({ books, load, collections }: StoredLoad): Promise<void> {
  const tables = collections.flatMap(({ layout }) => layout.tables);
  const oids = await readOids(books.sql, tables);
  // One that was replaced, as by a restore from a dump, can still be compared and mended.
  for (const collection of collections) {
    if (collection.layout.tables.some((table) => !oids.has(quoteTable(table))))
      refuseDroppedTables(collection, oids, load);
  }
}
