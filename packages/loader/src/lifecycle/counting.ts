import { isDeepStrictEqual } from "node:util";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { Books } from "../books/books.ts";
import { addWritten, type Checkpoint, readCheckpoint, readCheckpoints } from "../books/checkpoints.ts";
import type { Epoch, LoadedCollection } from "../books/loads.ts";
import { isOwnRow } from "../books/row-owners.ts";
import { countRows } from "../target/table-scan.ts";

/** How many rows of the collection's root table are the load's. */
export async function countOwnRows(
  books: Books,
  load: Epoch,
  collection: LoadedCollection,
  context: RunContext,
): Promise<number> {
  const { plan, layout, foreignRows } = collection;
  const condition = isOwnRow(books, load, collection);
  const rows = await countRows(books.target, layout.tables[0], plan.estimatedDocuments, context, condition);
  // Another load may have joined the table, and written to it, since the collection was read.
  const { sharing } = await readCheckpoint(books, load, { topic: plan.topic, partition: 0 });
  if (foreignRows || sharing !== "shared") return rows;
  return countOwnRows(books, load, { ...collection, foreignRows: true }, context);
}

/** Rows that someone else removed or added were never counted. A count that a loader has overtaken is of no use. */
export async function correctWritten(
  books: Books,
  load: Epoch,
  collection: LoadedCollection,
  context: RunContext,
): Promise<void> {
  const { topic } = collection.plan;
  const ofTopic = (checkpoints: Checkpoint[]): Checkpoint[] =>
    checkpoints.filter((checkpoint) => checkpoint.topic === topic).sort((a, b) => a.partition - b.partition);
  const before = ofTopic(await readCheckpoints(books, load));
  const rows = await countOwnRows(books, load, collection, context);
  const uncounted = before.reduce((rest, { written }) => rest - written, rows);
  if (uncounted === 0) return;
  await books.target.transaction(context, async (session) => {
    const now = ofTopic(await readCheckpoints(books, load, session));
    if (isDeepStrictEqual(now, before)) await addWritten(books, session, load, topic, uncounted);
  });
}
