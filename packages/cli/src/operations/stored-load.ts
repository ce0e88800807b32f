import { type JobLog, type KnownSource, knownSourceOf } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import {
  type Books,
  findLoad,
  isEmptying,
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
import { jobsThere } from "./remembered.ts";

export interface StoredLoad {
  books: Books;
  load: Load;
  /** Filled in with the mapping that the load remembers. */
  settings: Settings;
  collections: LoadedCollection[];
}

/** The load that a command is about, which the target alone knows all of. */
export async function openStoredLoad(call: Invocation): Promise<StoredLoad> {
  const { job, settings, connections } = call;
  const books = await connections.books();
  const load = await findLoad(books, job, settings);
  if (!load) {
    throw new Refusal(
      `The target ${books.target.display} holds no load of a job "${job}". ${await jobsThere(call, "target")}`,
      "Check --job, --to and table.target.*, or run `mongo2yb migrate` first.",
    );
  }
  refuseOtherMapping(load, settings);
  const collections = await readCollections(books, load);
  if (isEmptying(load) || collections.some(({ oids }) => !oids)) {
    throw new Refusal(
      `The tables of the job "${job}" are still being prepared.`,
      "Let `mongo2yb migrate` or `mongo2yb load` go on first.",
    );
  }
  return { books, load, settings: settingsOf(load, settings), collections };
}

/** The job's log, if the command was told where that is. */
export async function logOfLoad({ connections }: Invocation, load: Load): Promise<JobLog | undefined> {
  if (connections.hasBrokers !== (load.transport === "kafka")) return undefined;
  const log = await connections.log();
  return log.hasPlan && log.plan.id === load.planId ? log : undefined;
}

export function knownSourceOfLoad(
  { load, collections }: Pick<StoredLoad, "load" | "collections">,
  log?: JobLog,
): KnownSource {
  if (log) return knownSourceOf(log);
  const uuids = Object.fromEntries(collections.map(({ plan, uuid }) => [plan.namespace, uuid ?? ""]));
  return { job: load.job, source: load.source, uuids };
}

/** For commands that read or write the load's tables. */
export async function refuseLostTables({ books, load, collections }: StoredLoad): Promise<void> {
  const tables = collections.flatMap(({ layout }) => layout.tables);
  const oids = await readOids(books.sql, tables);
  // One that was replaced, as by a restore from a dump, can still be compared and mended.
  for (const collection of collections) {
    if (collection.takenBy !== undefined || collection.layout.tables.some((table) => !oids.has(quoteTable(table))))
      refuseDroppedTables(collection, oids, load);
  }
}
