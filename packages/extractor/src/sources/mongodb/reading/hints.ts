import { isDeepStrictEqual } from "node:util";
import type { MongoConnection } from "@mongo2yb/common/mongodb";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import type { Document, IndexDescriptionInfo } from "mongodb";
import type { Query } from "./query.ts";

/** MongoDB obeys a hint even where the index lacks documents that match, and leaves those out without a word. */
export async function refuseIncompleteHint(
  connection: MongoConnection,
  query: Query,
  context: RunContext,
): Promise<void> {
  const { hint, collection } = query;
  if (hint === undefined || collection.kind === "view") return;
  const indexes = await connection.ask(context, (db) =>
    db.collection(collection.name).indexes({ readPreference: "primaryPreferred" }),
  );
  for (const index of indexes) {
    const isHinted =
      typeof hint === "string" ? hint === index.name : isDeepStrictEqual(keysOf(hint), keysOf(index.key));
    const kind = isHinted && incompleteKind(index);
    if (!kind) continue;
    throw new Refusal(
      `mongo.hint names the ${kind} index "${index.name}" of ${collection.name}, so documents that are not in it would be left out.`,
      "Remove mongo.hint: MongoDB uses that index by itself where it holds every document that mongo.where matches.",
    );
  }
}

function keysOf(pattern: Document): string[] {
  const entries = pattern instanceof Map ? [...pattern] : Object.entries(pattern);
  return entries.map(([path, direction]) => `${path} ${direction}`).sort();
}

function incompleteKind({ key, sparse, partialFilterExpression }: IndexDescriptionInfo): string | undefined {
  if (partialFilterExpression) return "partial";
  const isSparseByKind = Object.values(key).some((kind) => typeof kind === "string" && kind !== "hashed");
  return sparse || isSparseByKind ? "sparse" : undefined;
}
