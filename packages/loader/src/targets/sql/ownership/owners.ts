// A table belongs to the loads whose bookkeeping names it, from the moment that they do.
import { isDeepStrictEqual } from "node:util";
import { displayName, quoteTable, type Sql, type TableName } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Epoch } from "../../../state/load.ts";
import { findByName, type Owner } from "../bookkeeping/loads.ts";
import { isSameOrigin } from "../bookkeeping/row-owners.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { CollectionLayout } from "../mapping/contract.ts";
import { readOids } from "../schema/oids.ts";

export interface TableOwner extends Owner {
  /** Its tables are gone, so it has no rows to lose. It must still be stopped from writing to new ones of that name. */
  isFormer: boolean;
}

export async function hasRows(sql: Sql, table: TableName): Promise<boolean> {
  return (await sql.query(`SELECT 1 FROM ${quoteTable(table)} LIMIT 1`)).rowCount > 0;
}

/** The first of these tables that is also one of the owner's. */
export function tableInCommon<Table extends TableName>({ collection }: Owner, tables: Table[]): Table | undefined {
  const theirs = new Set(collection.layout.tables.map(quoteTable));
  return tables.find((table) => theirs.has(quoteTable(table)));
}

/** Other loads' collections that have a table of one of these names, in whichever bookkeeping schema. */
export async function findOthersByName(state: StateSchema, names: string[], own: Epoch | undefined): Promise<Owner[]> {
  const found: Owner[] = [];
  for (const each of names.length > 0 ? await state.withNeighbours() : []) {
    const named = await findByName(each, names).catch((error: unknown) => {
      // Another schema is the way out that we advise for bookkeeping that this release cannot read.
      if (each !== state && error instanceof Refusal) return [];
      throw error;
    });
    found.push(...named.filter(({ load, collection }) => load.id !== own?.id && collection.takenBy === undefined));
  }
  return found;
}

export async function findTableOwners(
  state: StateSchema,
  tables: TableName[],
  own: Epoch | undefined,
): Promise<TableOwner[]> {
  const owners: TableOwner[] = [];
  for (const owner of await findOthersByName(
    state,
    tables.map(({ name }) => name),
    own,
  )) {
    const table = tableInCommon(owner, tables);
    if (table) owners.push({ ...owner, isFormer: await isLost(state.sql, owner, table) });
  }
  return owners;
}

/** A table that was replaced and has rows may have been restored from a dump, and is then still the owner's. */
async function isLost(sql: Sql, { collection: { oids } }: Owner, table: TableName): Promise<boolean> {
  if (!oids) return false;
  const oid = (await readOids(sql, [table])).get(quoteTable(table));
  return oid === undefined || !(oids.includes(oid) || (await hasRows(sql, table)));
}

function optionsNaming({ load, state }: Owner, asking: StateSchema): string {
  const keyspace = state.schema === asking.schema ? {} : { "migration.checkpoint.keyspace": state.schema };
  const settings = Object.entries({ ...load.destination, ...keyspace }).map(([key, value]) => ` --set ${key}=${value}`);
  return `--job ${load.job}${settings.join("")}`;
}

export function ownedTable(state: StateSchema, table: TableName, owners: [Owner, ...Owner[]], job: string): Refusal {
  const [first] = owners;
  const { load, collection } = first;
  const others = [...new Set(owners.map((owner) => `"${owner.load.job}"`))].slice(1);
  const use = load.cutover ? "was cut over to the application" : `copies ${collection.plan.namespace}`;
  const ways = [
    load.job === job
      ? `To go on with that load, give its table.target.* settings and no others: ${optionsNaming(first, state)}`
      : `To go on with that job, give ${optionsNaming(first, state)}`,
    "To load beside it, set table.target.schema, or collection.<name>.table.target.table for one collection",
    "To share the table, each job with its own rows, set yugabyte.copyReplace=true",
    `To replace that job's copy, which DELETES all rows of the table, set yugabyte.truncateTargetTable=true`,
  ];
  return new Refusal(
    `The table ${displayName(table)} belongs to the job "${load.job}", which ${use}` +
      `${others.length > 0 ? `, and to ${others.join(", ")}` : ""}. It was left as it is.`,
    ways.map((way) => `- ${way}.`).join("\n"),
  );
}

/** Rows are told apart by the root table's key, in one bookkeeping schema, so all who share must agree on those. */
export function refuseUnshareable(state: StateSchema, { tables: [root] }: CollectionLayout, owner: Owner): void {
  const [theirs] = owner.collection.layout.tables;
  const refusal = (cause: string, fix: string): Refusal =>
    new Refusal(
      `The tables of ${displayName(root)} cannot be shared with the job "${owner.load.job}": ${cause}.`,
      `${fix}, or load into another table.target.schema.`,
    );
  if (owner.state.schema !== state.schema) {
    throw refusal("its bookkeeping is elsewhere", `Set migration.checkpoint.keyspace=${owner.state.schema}`);
  }
  if (quoteTable(theirs) !== quoteTable(root)) {
    throw refusal(`it uses one of them for ${displayName(theirs)}`, "Name another table with table.target.table");
  }
  if (!isDeepStrictEqual(theirs.keyColumns, root.keyColumns)) {
    throw refusal("it finds its rows by another key", `Set table.primaryKey=${theirs.keyColumns.join(",")}`);
  }
  if (!owner.collection.oids) throw refusal("it has not finished making them", "Run that job again first");
}

/** Of all that share a table, only such a load overwrites another's rows. */
export async function findOtherCopyInTable(own: Owner): Promise<Owner | undefined> {
  const { state, load, collection } = own;
  if (!collection.hasPreexistingRows) return undefined;
  const others = await findTableOwners(state, [collection.layout.tables[0]], load);
  return others.find((other) => isSameOrigin(other, own));
}
