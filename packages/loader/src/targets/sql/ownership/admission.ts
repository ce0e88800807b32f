import { displayName, quoteTable } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import { type Cutover, refuseTakingOver } from "../../../state/load.ts";
import type { Owner } from "../bookkeeping/loads.ts";
import type { StateSchema } from "../bookkeeping/state-schema.ts";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";
import { hasRows, ownedTable, refuseUnshareable, type TableOwner, tableInCommon } from "./owners.ts";

/** The terms on which a collection gets its tables. */
export interface Admission {
  /** The tables keep rows from elsewhere. */
  shared: boolean;
  /** The owners with whom they are shared. */
  joined: Owner[];
  /** The owners who lose them. */
  evicted: TableOwner[];
  truncated: TableLayout[];
}

export interface Applicant {
  job: string;
  layout: CollectionLayout;
  /** The collection's own. */
  settings: Settings;
  /** The load shared these tables before its replay or restart. */
  wasShared: boolean;
  cutover: Cutover | undefined;
  /** The quoted names of the tables that the load empties anyway. */
  emptied: Set<string>;
}

/** Refuses tables that have an owner or rows, unless the settings say what to do about that. */
export async function admit(state: StateSchema, applicant: Applicant, allOwners: TableOwner[]): Promise<Admission> {
  const { job, layout, settings, wasShared, cutover, emptied } = applicant;
  const owners = allOwners.filter((owner) => tableInCommon(owner, layout.tables));
  const present = owners.filter(({ isFormer }) => !isFormer);
  const alone: Admission = { shared: false, joined: [], evicted: owners, truncated: [] };
  const share = (): Admission => {
    for (const owner of present) refuseUnshareable(state, layout, owner);
    return { shared: true, joined: present, evicted: owners.filter(({ isFormer }) => isFormer), truncated: [] };
  };
  if (wasShared) return share();

  const theirs = layout.tables.filter((table) => !table.createdByUs && !emptied.has(quoteTable(table)));
  const [owner, ...others] = present;
  const inTheWay = owner ? tableInCommon(owner, layout.tables) : await firstWithRows(state, theirs);
  if (!inTheWay) return alone;
  if (settings.get("yugabyte.truncateTargetTable")) {
    refuseTakingOver(cutover, "yugabyte.truncateTargetTable", "empty", displayName(inTheWay));
    return { ...alone, truncated: theirs };
  }
  if (settings.get("yugabyte.copyReplace")) {
    refuseTakingOver(cutover, "yugabyte.copyReplace", "overwrite", displayName(inTheWay));
    return share();
  }
  if (owner) throw ownedTable(state, inTheWay, [owner, ...others], job);
  throw new Refusal(
    `The table ${displayName(inTheWay)} already holds rows that this job did not write. It was left as it is.`,
    "Set table.target.schema or table.target.table to load elsewhere. Or set yugabyte.truncateTargetTable=true, which " +
      "DELETES those rows, or yugabyte.copyReplace=true, which overwrites those that have a document's key and keeps the others.",
  );
}

async function firstWithRows(state: StateSchema, tables: TableLayout[]): Promise<TableLayout | undefined> {
  for (const table of tables) if (await hasRows(state.sql, table)) return table;
  return undefined;
}
