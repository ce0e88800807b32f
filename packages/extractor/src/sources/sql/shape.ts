// Which tables a collection's documents are made of.

import { displayName, quoteName } from "@mongo2yb/common/postgres";
import { plural, Refusal, someOf } from "@mongo2yb/common/runtime";
import type { Settings } from "@mongo2yb/common/settings";
import type { Catalog, Column, ForeignKey, Table } from "./catalog.ts";

/** One table's place in a document. */
export interface Shape {
  table: Table;
  /** The columns that become fields of their own names. */
  fields: Column[];
  /** Dotted, from the document; empty for the document itself. */
  path: string;
  children: Embedding[];
  timestamps: "date" | "string";
}

export interface Embedding extends Shape {
  field: string;
  /** Its columns that name its parent, and the parent's columns that they equal. */
  link: Column[];
  parentColumns: Column[];
  /** A foreign key sees to it that those name a parent that exists. */
  isEnforced: boolean;
}

export function columnsNamed({ columns }: Table, names: string[]): Column[] {
  return names.flatMap((name) => columns.find((column) => column.name === name) ?? []);
}

export function keyColumnsOf({ table }: Shape): Column[] {
  return columnsNamed(table, table.primaryKey);
}

/** For each embedded table, the embeddings that lead to it. */
export function routesOf({ children }: Shape): Embedding[][] {
  return children.flatMap((child) => [[child], ...routesOf(child).map((route) => [child, ...route])]);
}

export function tablesOf(shape: Shape): Table[] {
  return [shape.table, ...routesOf(shape).map((route) => (route.at(-1) as Embedding).table)];
}

/** The names of the tables that a collection embeds. */
export function embeddedIn(collection: string, settings: Settings): string[] {
  return [...settings.forCollection(collection).prefixed("embed").values()];
}

/** The condition on which a row of a child, called `child`, belongs to one called `parent`. */
export function joinCondition({ link, parentColumns }: Embedding, child: string, parent: string): string {
  return link
    .map(
      ({ name }, index) =>
        `${child}.${quoteName(name)} = ${parent}.${quoteName((parentColumns[index] as Column).name)}`,
    )
    .join(" AND ");
}

export function shapeOf(table: Table, catalog: Catalog, jobSettings: Settings): Shape {
  const settings = jobSettings.forCollection(table.name);
  const [embeds, links] = [settings.prefixed("embed"), settings.prefixed("embedOn")];
  const keyOf = (prefix: string, path: string): string => `collection.${table.name}.${prefix}.${path}`;
  const parentOf = (path: string): string => path.slice(0, Math.max(0, path.lastIndexOf(".")));
  const needed = [...[...embeds.keys()].map(parentOf), ...links.keys()].find(
    (path) => path !== "" && !embeds.has(path),
  );
  if (needed !== undefined)
    throw new Refusal(
      `No table is embedded in "${needed}" of ${table.name}.`,
      `Set ${keyOf("embed", needed)} to a table's name.`,
    );
  const grow = (own: Table, path: string, leftOut: string[]): Shape => {
    const fields = own.columns.filter(({ name }) => !leftOut.includes(name));
    const children = [...embeds]
      .filter(([inner]) => parentOf(inner) === path)
      .map(([inner, name]): Embedding => {
        const field = inner.slice(inner.lastIndexOf(".") + 1);
        const child = catalog.get(name);
        if (!child)
          throw new Refusal(
            `The schema ${own.schema} has no table "${name}" to embed.`,
            `Correct ${keyOf("embed", inner)}. Names are case-sensitive.`,
          );
        if (inner === "_id" || /^$|\0/.test(field) || fields.some((column) => column.name === field))
          throw new Refusal(
            `The rows of ${name} cannot go into the field "${field}" of ${own.name}: that name is not free.`,
            `Choose another in ${keyOf("embed", inner)}.`,
          );
        const named = links
          .get(inner)
          ?.split(",")
          .map((column) => column.trim());
        const { columns, parentColumns, isValid } = linkOf(child, own, named, keyOf("embedOn", inner));
        return {
          ...grow(child, inner, columns),
          field,
          link: columnsNamed(child, columns),
          parentColumns: columnsNamed(own, parentColumns),
          isEnforced: isValid,
        };
      });
    return { table: own, fields, path, children, timestamps: settings.get("sql.timestamps") };
  };
  return grow(table, "", table.primaryKey);
}

function linkOf(child: Table, parent: Table, named: string[] | undefined, key: string): Omit<ForeignKey, "parent"> {
  const isNamed = ({ columns }: ForeignKey): boolean =>
    !named || (columns.length === named.length && named.every((name) => columns.includes(name)));
  const keys = child.foreignKeys.filter((foreignKey) => foreignKey.parent === parent.oid && isNamed(foreignKey));
  const choices = new Set(keys.map(({ columns }) => columns.join(",")));
  if (keys[0] && (named || choices.size === 1)) return keys[0];
  if (!named) {
    throw new Refusal(
      `${child.name} has ${plural(choices.size, "foreign key")} to ${parent.name}.`,
      `Set ${key} to the columns that name its parent${choices.size > 0 ? `: ${[...choices].join(" or ")}` : ""}.`,
    );
  }
  if (columnsNamed(child, named).length === named.length && named.length === parent.primaryKey.length)
    return { columns: named, parentColumns: parent.primaryKey, isValid: false };
  throw new Refusal(
    `${key} does not name a column of ${child.name} for each in the primary key of ${parent.name} (${parent.primaryKey.join(", ")}).`,
    `Choose among: ${someOf(child.columns.map(({ name }) => name))}`,
  );
}

/** The key makes `_id`, and puts a child's rows in order. */
export function refuseUnkeyed(shape: Shape): void {
  const { table, fields } = shape;
  const unkeyed = tablesOf(shape).find(({ primaryKey }) => primaryKey.length === 0);
  if (unkeyed) {
    const name = displayName(unkeyed);
    throw unkeyed.kind === "view"
      ? new Refusal(
          `${name} is no ordinary table, and so has no primary key.`,
          "Copy its rows into a table that has one, or leave it out.",
        )
      : new Refusal(
          `The table ${name} has no primary key.`,
          `Leave it out with --collection, or give it one, such as:\n  ALTER TABLE ${name} ADD COLUMN row_id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY;`,
        );
  }
  const odd = keyColumnsOf(shape).find(({ type }) => type.elements || type.builtIn === "jsonb");
  if (odd)
    throw new Refusal(
      `The primary key of ${displayName(table)} has the ${odd.type.cast} column "${odd.name}", which cannot be an _id.`,
      "Give it another key, or leave it out with --collection.",
    );
  if (fields.some(({ name }) => name === "_id"))
    throw new Refusal(
      `The column "_id" of ${displayName(table)} is not its primary key, which takes that name.`,
      "Rename it, or leave the table out with --collection.",
    );
}

export function refuseUnreadable(shape: Shape, user: string): void {
  const tables = tablesOf(shape);
  const closed = [...new Set(tables.filter(({ mayRead }) => !mayRead).map(displayName))].join(", ");
  const filtered = tables.find(({ hasRowSecurity }) => hasRowSecurity);
  const fix = "Have an administrator run this, then run the command again:\n  ";
  if (closed)
    throw new Refusal(`${user} may not read ${closed}.`, `${fix}GRANT SELECT ON ${closed} TO ${quoteName(user)};`);
  if (filtered)
    throw new Refusal(
      `Row-level security would hide rows of ${displayName(filtered)}.`,
      `${fix}ALTER ROLE ${quoteName(user)} BYPASSRLS;`,
    );
}
