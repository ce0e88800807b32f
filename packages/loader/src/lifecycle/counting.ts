import type { RunContext } from "@mongo2yb/common/runtime";
import type { Books } from "../books/books.ts";
import { readCheckpoint } from "../books/checkpoints.ts";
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
