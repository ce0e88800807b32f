import { keyOfValue, type RawValue, withIdFirst } from "@mongo2yb/common/ejson";
import { DocumentRefused, type RunContext } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { ClientSession } from "mongodb";
import type { SourceWriter } from "../../recording.ts";
import { TargetDatabase } from "./database.ts";
import { Documents } from "./writing/documents.ts";

/** A fall-back keeps its bookkeeping in SQL, so it needs no transaction, and leaves nothing but documents here. */
export async function openSourceWriter(settings: Settings, context: RunContext): Promise<SourceWriter> {
  const database = await TargetDatabase.open(settings, context, "source");
  return {
    find: (name, keys) => database.ask(() => new Documents(database, { name }).find(keys, "whole")),
    move: (name, key, id) => move(database, new Documents(database, { name }), key, id),
    write: (name, documents) => write(database, new Documents(database, { name }), documents),
    close: () => database.connection.close(),
  };
}

async function move(database: TargetDatabase, collection: Documents, key: string, id: RawValue): Promise<boolean> {
  const work = async (session?: ClientSession): Promise<boolean> => {
    const found = await collection.find([key, keyOfValue(id)], "whole", session);
    const document = found.get(key);
    if (!document || found.size > 1) return false;
    await collection.delete([key], session);
    await collection.replace([withIdFirst(document, id)], session);
    return true;
  };
  // If it is refused, so is the write that follows, which makes a dead letter of it.
  return (database.hasTransactions ? database.transaction(work) : database.ask(() => work())).catch(
    (error: unknown) => {
      if (!(error instanceof DocumentRefused)) throw error;
      return false;
    },
  );
}

async function write(
  database: TargetDatabase,
  collection: Documents,
  documents: Map<string, Buffer | undefined>,
): Promise<Map<string, string>> {
  // Deletes come first, as they may free a unique value.
  await database.ask(() => collection.delete([...documents.keys()].filter((key) => !documents.get(key))));
  const refused = new Map<string, DocumentRefused>();
  const bytesOf = (keys: string[]): Buffer[] => keys.map((key) => documents.get(key) as Buffer);
  const replace = async (keys: string[]): Promise<void> => {
    try {
      await database.ask(() => collection.replace(bytesOf(keys)));
      for (const key of keys) refused.delete(key);
    } catch (error) {
      if (!(error instanceof DocumentRefused)) throw error;
      if (keys.length === 1) refused.set(keys[0] as string, error);
      else for (const half of [keys.slice(0, keys.length >> 1), keys.slice(keys.length >> 1)]) await replace(half);
    }
  };
  const duplicates = (): string[] =>
    [...refused].flatMap(([key, { violation }]) => (violation === "duplicateKey" ? key : []));
  await replace([...documents.keys()].filter((key) => documents.get(key)));
  for (let before = Number.POSITIVE_INFINITY; duplicates().length < before; ) {
    before = duplicates().length;
    await replace(duplicates());
  }
  // Documents that have swapped a unique value stand in each other's way, unless they change at once.
  const swapped = database.hasTransactions && duplicates().length > 1 ? duplicates() : [];
  try {
    if (swapped.length > 0)
      await database.transaction(async (session) => {
        await collection.delete([...(await collection.find(swapped, "ids", session)).keys()], session);
        await collection.replace(bytesOf(swapped), session);
      });
    for (const key of swapped) refused.delete(key);
  } catch (error) {
    if (!(error instanceof DocumentRefused)) throw error;
  }
  return new Map(Array.from(refused, ([key, { message }]) => [key, message]));
}
