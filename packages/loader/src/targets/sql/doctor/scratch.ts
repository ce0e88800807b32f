// A load of its own in a schema of its own, which is written with the loader's usual code.
import { randomBytes } from "node:crypto";
import type { CollectionPlan, IndexProfile, Plan } from "@mongo2yb/common/job";
import type { ConnectionPool } from "@mongo2yb/common/postgres";
import { quoteName } from "@mongo2yb/common/postgres";
import { profileDocument } from "@mongo2yb/common/profile";
import { versionOfRun } from "@mongo2yb/common/records";
import { Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { Settings } from "@mongo2yb/common/settings";
import { type Item, itemOf } from "../../../item.ts";
import { Destination } from "../../../writing/destination.ts";
import { SCRATCH_PREFIX, StateSchema } from "../bookkeeping/state-schema.ts";
import { stateStoreIn } from "../bookkeeping/state-store.ts";
import { SqlCollectionStore } from "../collection-store.ts";
import { prepareLoad } from "../lifecycle/prepare.ts";
import { type CollectionTables, openTables } from "../writing/collection-tables.ts";
import { ordinaryDocument, repeatingDocument, SPECIMENS, TYPES_DOCUMENT } from "./specimens.ts";

export const MOST_CONNECTIONS = 8;
const VERSION = versionOfRun(1, "run");
const ABANDONED_AFTER_MS = 600_000;

/** A table as the checks see it in SQL, and as the loader's core writes to it. */
export interface ScratchTable extends CollectionTables {
  destination: Destination;
}

export type Scratch = Record<"types" | "ordinary" | "repeating", ScratchTable>;

export function scratchName(): string {
  return `${SCRATCH_PREFIX}${Date.now()}_${randomBytes(2).toString("hex")}`;
}

export async function openScratch(pool: ConnectionPool, schema: string, context: RunContext): Promise<Scratch> {
  const collection = (
    name: keyof Scratch,
    document: string,
    partitions: number,
    indexes: IndexProfile[] = [],
  ): CollectionPlan => ({
    ...profileDocument(document, indexes),
    name,
    namespace: `doctor.${name}`,
    kind: "collection",
    topic: name,
    partitions,
    startOffsets: Array<number>(partitions).fill(0),
    estimatedDocuments: 1,
    estimatedBytes: document.length,
  });
  const plan: Plan = {
    id: schema,
    job: "doctor",
    createdAt: new Date().toISOString(),
    source: { uri: "mongodb://doctor", database: "doctor" },
    settings: {},
    firstVersion: VERSION,
    collections: [
      collection("types", TYPES_DOCUMENT, 1),
      collection("ordinary", ordinaryDocument(0), MOST_CONNECTIONS),
      collection("repeating", repeatingDocument(0), 1, [
        { name: "n_1", keys: [{ path: "n", kind: 1 }], unique: true, sparse: false },
      ]),
    ],
    skipped: [],
  };
  const settings = new Settings({
    "table.target.schema": schema,
    "collection.types.mapping.mode": "FLAT",
    "collection.repeating.mapping.mode": "FLAT",
    ...Object.fromEntries(SPECIMENS.map(({ type }, index) => [`collection.types.table.typeMapping.c${index}`, type])),
  });
  const state = new StateSchema(pool, schema, settings.get("migration.leaseSeconds"), context);
  const {
    rows: [lacking],
  } = await state.sql.query<{ grant: string }>(
    `SELECT format('GRANT CREATE ON DATABASE %I TO %I;', current_database(), current_user) AS grant
     WHERE NOT has_database_privilege(current_database(), 'CREATE')`,
  );
  if (lacking) {
    throw new Refusal(
      "The doctor works in a schema of its own, which this user may not create.",
      `Run it as another user, or have an admin run:\n  ${lacking.grant}`,
    );
  }
  const { load, collections } = await prepareLoad(
    state,
    { plan, run: 1, uuids: {}, transport: "direct", settings, follow: false },
    context,
  );
  const opened = collections.map(async (collection) => {
    const tables = await openTables(state, load, collection, settings);
    const store = new SqlCollectionStore(tables);
    const destination = new Destination(collection.plan, load, stateStoreIn(state), store, undefined, settings);
    return [collection.plan.name, { ...tables, destination }];
  });
  return Object.fromEntries(await Promise.all(opened));
}

/** Also removes what a doctor that was killed has left. */
export async function removeScratch(pool: ConnectionPool, schema: string, context: RunContext): Promise<void> {
  const { rows } = await pool
    .sql(context)
    .query<{ name: string }>(
      "SELECT nspname AS name FROM pg_namespace WHERE nspname ~ $1 AND pg_get_userbyid(nspowner) = current_user",
      [`^${SCRATCH_PREFIX}[0-9]{13}_[0-9a-f]{4}$`],
    );
  for (const { name } of rows) {
    const madeAt = Number.parseInt(name.slice(SCRATCH_PREFIX.length), 10);
    if (name === schema || Date.now() - madeAt > ABANDONED_AFTER_MS)
      await pool.runLong(`DROP SCHEMA IF EXISTS ${quoteName(name)} CASCADE`, context, { kind: "ddl" });
  }
}

/** `count` documents with ids, and offsets, from `first` on. */
export function itemsFrom(first: number, count: number, documentOf: (id: number) => string): Item[] {
  const header = { operation: "snapshot", version: VERSION, flaw: "none" } as const;
  return Array.from({ length: count }, (_, index) => {
    const id = first + index;
    return itemOf(Buffer.from(String(id)), Buffer.from(documentOf(id)), header, id);
  });
}
