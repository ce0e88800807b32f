import type { CollectionVerdict } from "@mongo2yb/common/api";
import { count } from "@mongo2yb/common/runtime";
import type { VerdictCount } from "@mongo2yb/operations";
import { COLLECTION, listOf } from "./job-summary.ts";
import { type Column, renderTable } from "./table.ts";

const LONGEST_ID = 100;

/** The table of a comparison, and a few ids of each kind of difference. */
export function renderVerdicts(collections: CollectionVerdict[], width: number): string[] {
  const column = (title: string, field: VerdictCount): Column<CollectionVerdict> => ({
    title,
    cell: (verdict) => count(verdict[field]),
  });
  const ifAny = (title: string, field: VerdictCount): Column<CollectionVerdict>[] =>
    collections.some((verdict) => verdict[field] > 0) ? [column(title, field)] : [];
  const columns = [
    COLLECTION,
    column("Compared", "compared"),
    column("Missing", "missing"),
    column("Extra", "extra"),
    column("Different", "different"),
    ...ifAny("Dead letters", "deadLetters"),
    ...ifAny("Dropped", "dropped"),
    ...ifAny("Changing", "changing"),
    ...ifAny("Repaired", "repaired"),
  ];
  const examples = collections.flatMap(({ namespace, examples: found }) =>
    found.map(({ kind, id, path }) => `${namespace}: ${kind} ${id.slice(0, LONGEST_ID)}${path ? ` at ${path}` : ""}`),
  );
  return [
    renderTable(columns, collections, width),
    "",
    ...(examples.length > 0 ? [...listOf(examples, width), ""] : []),
  ];
}
