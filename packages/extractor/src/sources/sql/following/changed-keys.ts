// From changed rows to the documents that they are part of.
import { type Cells, quoteName, type RowChange, valuesOf } from "@mongo2yb/common/postgres";
import type { Page, Version } from "@mongo2yb/common/records";
import { type Column, fromClause, type Table } from "../catalog.ts";
import { documentOfRow } from "../reading/documents.ts";
import { RowKey, unnested } from "../reading/row-key.ts";
import { type Embedding, joinCondition, routesOf, type Shape } from "../shape.ts";

export interface ChangedKeys {
  /** Record keys. */
  keys: Set<string>;
  /** A change does not tell which documents it concerns, as a TRUNCATE does not. */
  isAll: boolean;
  /** The writes of the collection's own table, by record key. */
  writes: Map<string, RowChange[]>;
  /** Of the last change that concerns the collection. */
  version: Version | undefined;
}

/** `query` runs in a snapshot that sees the changes. */
export async function changedKeys(
  shape: Shape,
  changes: RowChange[],
  query: (text: string, values: unknown[]) => Promise<Cells[]>,
): Promise<ChangedKeys> {
  const key = new RowKey(shape);
  const found: ChangedKeys = { keys: new Set(), isAll: false, writes: new Map(), version: undefined };
  function* valuesIn({ leaves }: Table, columns: Column[]): Generator<[RowChange, Cells[]]> {
    const names = columns.map(({ name }) => name);
    for (const change of changes) {
      if (!leaves.includes(change.relation.oid)) continue;
      const values = valuesOf(change, names);
      if (change.version > (found.version ?? "")) found.version = change.version;
      if (values) yield [change, values];
      else found.isAll = true;
    }
  }
  for (const [change, values] of valuesIn(shape.table, key.columns)) {
    const keys = values.map((cells) => key.recordKeyOf(cells));
    for (const each of keys) found.keys.add(each);
    const written = keys.at(-1) as string;
    if (change.after && !found.writes.get(written)?.push(change)) found.writes.set(written, [change]);
  }
  for (const route of routesOf(shape)) {
    const { table, link } = route.at(-1) as Embedding;
    const named = new Map<string, Cells>();
    for (const [, values] of valuesIn(table, link))
      for (const cells of values) if (!cells.includes(null)) named.set(cells.join("\0"), cells);
    if (named.size === 0 || found.isAll) continue;
    const { from, values } = unnested([...named.values()]);
    for (const cells of await query(rootsQuery(shape, route, from), values)) found.keys.add(key.recordKeyOf(cells));
  }
  return found;
}

/** Goes up from the parents that are named. If one of those has moved or gone since, that is a change of its own. */
function rootsQuery(root: Shape, route: Embedding[], named: string): string {
  const shapes = [root, ...route];
  const joins = route.map((child, depth) => {
    const on =
      depth < route.length - 1
        ? joinCondition(child, `t${depth + 1}`, `t${depth}`)
        : child.link
            .map(
              ({ type }, index) =>
                `k.c${index}::${type.cast} = t${depth}.${quoteName((child.parentColumns[index] as Column).name)}`,
            )
            .join(" AND ");
    return `JOIN ${fromClause((shapes[depth] as Shape).table)} t${depth} ON ${on}`;
  });
  return `SELECT ${root.table.primaryKey.map((name) => `t0.${quoteName(name)}`).join(", ")} FROM ${named} ${joins.reverse().join(" ")}`;
}

/** A row that is gone, as its writes last told of it. Undefined unless they tell of all of its document. */
export function lastStateOf(shape: Shape, writes: RowChange[]): Page | undefined {
  // An update says nothing of the children that the target has.
  if (shape.children.length > 0 && writes[0]?.kind !== "insert") return undefined;
  const cells = new Map<string, string | null>();
  for (const { relation, before, after } of writes) {
    for (const [index, name] of relation.columns.entries()) {
      const written = after?.cell(index);
      const cell = written === undefined && relation.identity.has(name) ? before?.cell(index) : written;
      if (cell !== undefined) cells.set(name, cell);
    }
  }
  const isWhole = writes[0]?.kind === "insert" || shape.table.columns.every(({ name }) => cells.has(name));
  return isWhole ? documentOfRow(shape, (name) => cells.get(name) ?? null) : undefined;
}
