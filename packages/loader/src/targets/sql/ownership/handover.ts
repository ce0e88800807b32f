// Changes to another load's bookkeeping, when its table gets a second owner or a new one. Only under the DDL lease.

import { displayName, quoteName, quoteText } from "@mongo2yb/common/postgres";
import type { RunContext } from "@mongo2yb/common/runtime";
import { deleteCheckpoints, setSharing } from "../bookkeeping/checkpoints.ts";
import { type Owner, saveCollections } from "../bookkeeping/loads.ts";
import { ownerOf, saveOwners } from "../bookkeeping/row-owners.ts";
import type { TableLayout } from "../mapping/contract.ts";
import { keysOfTexts } from "../rows/row-keys.ts";
import { scanKeys } from "../scanning/table-scan.ts";

/** Stops the owner's loaders, and its later commands, from touching a table that is now another job's. */
export function evict({ state, load, collection }: Owner, takenBy: string, context: RunContext): Promise<void> {
  return state.pool.transaction(
    context,
    async (session) => {
      await deleteCheckpoints(state, session, load, collection.plan.topic);
      await saveCollections(state, session, load, [{ ...collection, takenBy }]);
    },
    "READ COMMITTED",
  );
}

/**
 * A load that has a table alone keeps no list of its rows, which would slow it. So the list is made when a second
 * load comes, before that one writes anything, and while the first may go on.
 */
export async function beginSharing(owner: Owner, context: RunContext): Promise<void> {
  const { state, load, collection } = owner;
  if (collection.hasPreexistingRows) return;
  context.log("info", `Noting which rows of ${displayName(collection.layout.tables[0])} the job "${load.job}" wrote`);
  await state.pool.transaction(
    context,
    (session) => setSharing(state, session, load, collection.plan.topic, "recording"),
    "READ COMMITTED",
  );
  await adoptUnownedRows(owner, context);
  await markShared(owner, context);
}

export function countLaterCopy({ state, load, collection }: Owner): Promise<void> {
  collection.laterCopies = (collection.laterCopies ?? 0) + 1;
  return saveCollections(state, state.sql, load, [collection]);
}

export async function adoptUnownedRows(owner: Owner, context: RunContext): Promise<void> {
  const [root] = owner.collection.layout.tables;
  for await (const keys of scanKeys(owner.state.pool, root, context, hasConstantsOf(root))) await adopt(owner, keys);
}

export async function adopt({ state, load, collection }: Owner, keys: string[][]): Promise<void> {
  const [root] = collection.layout.tables;
  if (keys.length > 0)
    await saveOwners(state, state.sql, root, keysOfTexts(root, keys), ownerOf(load, collection), "unowned");
}

export function markShared({ state, load, collection }: Owner, context: RunContext): Promise<void> {
  return state.pool.transaction(
    context,
    async (session) => {
      await setSharing(state, session, load, collection.plan.topic, "shared");
      await saveCollections(state, session, load, [
        { ...(!collection.hasPreexistingRows && { sparesUnowned: true }), ...collection, hasPreexistingRows: true },
      ]);
    },
    "READ COMMITTED",
  );
}

/** An SQL condition: the row `t` has the load's constants, such as its tenant's name. */
export function hasConstantsOf({ columns }: TableLayout): string {
  const conditions = columns.flatMap(({ name, type, source }) =>
    source.from === "constant" ? [`t.${quoteName(name)}::text = ${quoteText(source.text)}::${type}::text`] : [],
  );
  return conditions.length > 0 ? `(${conditions.join(" AND ")})` : "true";
}
