import type { Outline, Place } from "@mongo2yb/common/job";
import { displayName } from "@mongo2yb/common/postgres";
import type { CollectionLayout, TableLayout } from "../mapping/contract.ts";

type Path = (string | null)[];

export function outlineOf(layout: CollectionLayout): Outline {
  return {
    tables: layout.tables.map((table) => ({
      name: displayName(table),
      parent: table.parent?.table,
      columns: table.columns.map(({ name, type }) => ({ name, type, isKey: table.keyColumns.includes(name) })),
    })),
    placeOf: (path) => placeIn(layout, 0, path),
  };
}

function beginsWith(path: Path, start: Path): boolean {
  return start.length <= path.length && start.every((name, index) => path[index] === name);
}

/** `path` leads from a row of that table. */
function placeIn(layout: CollectionLayout, table: number, path: Path): Place {
  const { columns } = layout.tables[table] as TableLayout;
  const filled = columns.flatMap(({ name, source }) => {
    const from = source.from === "field" ? source.path : source.from === "id" && table === 0 ? ["_id"] : undefined;
    return from ? [{ column: name, from }] : [];
  });
  const arrays = layout.tables.flatMap(({ parent }, child) =>
    parent?.table === table ? [{ child, from: parent.path }] : [],
  );

  const array = arrays.find(({ from }) => beginsWith(path, from));
  if (array && path.length === array.from.length) return { kind: "table", table: array.child };
  if (array && path[array.from.length] === null) return placeIn(layout, array.child, path.slice(array.from.length + 1));
  const [own] = filled.filter(({ from }) => beginsWith(path, from)).sort((a, b) => b.from.length - a.from.length);
  if (own) return { kind: own.from.length === path.length ? "column" : "within", table, column: own.column };
  const rest = (from: "document" | "extra"): string | undefined =>
    columns.find(({ source }) => source.from === from)?.name;
  if (rest("document") === undefined && [...filled, ...arrays].some(({ from }) => beginsWith(from, path)))
    return { kind: "split" };
  const column = rest("document") ?? rest("extra");
  return column === undefined ? { kind: "leftOut" } : { kind: "within", table, column };
}
