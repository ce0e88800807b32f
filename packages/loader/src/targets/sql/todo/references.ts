// Foreign keys for the references that were found, and junction tables for those in arrays.

import { isDeepStrictEqual } from "node:util";
import { fieldOfReference, type Reference } from "@mongo2yb/common/job";
import { displayName, quoteName, quoteTable, quoteText } from "@mongo2yb/common/postgres";
import { count } from "@mongo2yb/common/runtime";
import type { SqlCollection } from "../bookkeeping/loads.ts";
import { positionColumn } from "../layout/table-fields.ts";
import { snakePath } from "../mapping/column-names.ts";
import { arrayPathOf, type ColumnLayout, idColumnOf, type TableLayout } from "../mapping/contract.ts";
import { fitName, withHash, withSuffix } from "../schema/names.ts";
import { conditionally, type Entry, freeColumnName, regclass, type TodoScope } from "./entry.ts";
import { type ReferringValues, referringValues } from "./referring-values.ts";

const GENERATED_COLUMNS_SINCE = 120_000;

/** A reference, with the tables on both sides. */
interface Link extends ReferringValues {
  reference: Reference;
  owner: SqlCollection;
  target: TableLayout;
  id: ColumnLayout;
}

export async function referenceEntries(scope: TodoScope): Promise<Entry[]> {
  const entries: Entry[] = [];
  for (const owner of scope.collections) {
    for (const reference of owner.plan.references ?? []) {
      const field = `${owner.plan.name}.${fieldOfReference(reference)}`;
      if (
        owner.plan.references?.some((other) => other !== reference && isDeepStrictEqual(other.path, reference.path))
      ) {
        entries.push({
          says: [`${field} refers to ${reference.to} in some documents only, which a foreign key cannot say.`],
        });
        continue;
      }
      const to = scope.collections.find(({ plan }) => plan.name === reference.to);
      const values = to && referringValues(owner.layout, reference.path, to.layout);
      if (!to || !values) {
        entries.push({
          says: [`${field} refers to ${reference.to}, but has no column of a type that fits its ids.`],
        });
        continue;
      }
      const [target] = to.layout.tables;
      const link: Link = { ...values, reference, owner, target, id: idColumnOf(target) as ColumnLayout };
      if (owner.oids && to.oids) link.reference = await counted(link, scope);
      entries.push(...entriesOf(link, to.layout.keyedById, scope));
    }
  }
  return entries;
}

/** The plan's counts may be of a sample, and a filter or a dead letter leaves values dangling that were not. */
async function counted(link: Link, { pool, context }: TodoScope): Promise<Reference> {
  const text = `SELECT count(*)::float8 AS values, count(*) FILTER (WHERE ${dangles(link)})::float8 AS dangling ${fromValues(link)}`;
  const [counts] = (await pool?.runLong<Pick<Reference, "values" | "dangling">>(text, context)) ?? [];
  return counts?.values ? { ...link.reference, ...counts, isExact: true } : link.reference;
}

function fromValues({ value, from }: Link): string {
  return `FROM (SELECT ${value} AS id FROM ${from}) AS found WHERE found.id IS NOT NULL`;
}

function dangles({ target, id }: Link): string {
  return `NOT EXISTS (SELECT FROM ${quoteTable(target)} AS target WHERE target.${quoteName(id.name)} = found.id)`;
}

function selectDangling(link: Link): string {
  return `SELECT found.id ${fromValues(link)} AND ${dangles(link)}`;
}

function entriesOf(link: Link, isIdUnique: boolean, scope: TodoScope): Entry[] {
  const { reference, owner, table, target, id, value, column, positions } = link;
  const { values, dangling, isExact, isCertain } = reference;
  const field = `${owner.plan.name}.${fieldOfReference(reference)}`;
  const share = `${dangling === 0 ? "none" : count(dangling)} of ${count(values)} ${isExact ? "" : "sampled "}values dangling`;
  const heading = `${field} ${isCertain ? "refers" : "may refer"} to ${reference.to}: ${share}.`;
  const doubts = [
    !isCertain && "Small numbers can be ids by chance, and collections can share their ids, so decide whether it does.",
    link.isUntyped && "Give its column a type first, as the caveat below says, and write this file again.",
    dangling > 0 && `A foreign key has to wait until these are mended: ${selectDangling(link)};`,
    !isIdUnique && `A foreign key needs a unique index on ${displayName(target)} (${quoteName(id.name)}) first.`,
  ].filter((doubt) => doubt !== false);
  const isWithheld = doubts.length > 0;
  if (column !== undefined)
    return [{ says: [heading, ...doubts], statements: [addForeignKey(link, column)], isWithheld }];

  if (positions.length > 0) {
    const junction = junctionTable(link, scope);
    const says = [
      heading,
      `${displayName(junction.table)} gets a row for each element. The array stays, and is not kept in step with it.`,
    ];
    const inJunction = {
      ...link,
      table: junction.table,
      from: quoteTable(junction.table),
      value: quoteName(junction.column),
    };
    return [
      { says, statements: [junction.sql], isWithheld: !isCertain },
      { says: doubts, statements: [addForeignKey(inJunction, junction.column)], isWithheld },
    ];
  }

  const name = freeColumnName(table, reference.path.slice(reference.path.lastIndexOf(null) + 1) as string[], "_ref");
  const isTooOld = scope.engine.postgresVersion < GENERATED_COLUMNS_SINCE;
  const generated = `ADD COLUMN IF NOT EXISTS ${quoteName(name)} ${typeOf(id)} GENERATED ALWAYS AS (${value}) STORED`;
  const reason = `A foreign key needs a column of the id's type, which the database computes here${isTooOld ? " from PostgreSQL 12 on" : ""}.`;
  const statements = [
    `ALTER TABLE ${quoteTable(table)} ${generated}`,
    `CREATE INDEX IF NOT EXISTS ${quoteName(withHash(`${table.name}_${name}`, [table.name, name]))} ON ${quoteTable(table)} (${quoteName(name)})`,
    addForeignKey({ ...link, value: quoteName(name) }, name),
  ];
  return [{ says: [heading, reason, ...doubts], statements, isWithheld: isWithheld || isTooOld }];
}

function typeOf({ type, byteOrder }: ColumnLayout): string {
  return byteOrder ? `${type} COLLATE "C"` : type;
}

/** It looks again, since the rows may have changed by the time that it is run. */
function addForeignKey(link: Link, column: string): string {
  const { table, target, id } = link;
  const name = fitName(`${table.name}_${column}_fkey`, [table.name, column]);
  const key = `FOREIGN KEY (${quoteName(column)}) REFERENCES ${quoteTable(target)} (${quoteName(id.name)})`;
  return conditionally(
    [`EXISTS (${selectDangling(link)})`, `RAISE WARNING 'Some values dangle, so % is not added', ${quoteText(name)}`],
    [
      `NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = ${regclass(table)} AND conname = ${quoteText(name)})`,
      `ALTER TABLE ${quoteTable(table)} ADD CONSTRAINT ${quoteName(name)} ${key}`,
    ],
  );
}

/** Keyed as a child table is: by the owner's key and the element's position. */
function junctionTable(link: Link, { collections }: TodoScope): { table: TableLayout; column: string; sql: string } {
  const { owner, table, target, id, reference, value, from, positions } = link;
  const path = reference.path.filter((name) => name !== null).slice(arrayPathOf(table, owner.layout.tables).length);
  const wanted = fitName(`${snakePath([table.name, ...path])}_links`, [table.name, reference.path, reference.to]);
  const isTaken = collections.some(({ layout }) => layout.tables.some(({ name }) => name === wanted));
  const junction = { ...table, name: isTaken ? withHash(wanted, path) : wanted };

  const keys = table.keyColumns.map((name) => table.columns.find((column) => column.name === name) as ColumnLayout);
  const ownerKeys = keys.map(({ name }) => (table.parent ? name : fitName(`parent_${name}`, name)));
  const depth = table.parent ? keys.length - 1 : 0;
  const places = positions.map((_, index) => positionColumn(depth + index, owner.layout.style?.names));
  const usual = withSuffix(snakePath([target.name]).replace(/^\d/, "_$&"), "_id");
  const column = ownerKeys.includes(usual) ? "referenced_id" : usual;
  const list = (names: string[]): string => names.map(quoteName).join(", ");
  const definitions = [
    ...keys.map((key, index) => `${quoteName(ownerKeys[index] as string)} ${typeOf(key)}`),
    ...places.map((name) => `${quoteName(name)} integer`),
    `${quoteName(column)} ${typeOf(id)} NOT NULL`,
    `PRIMARY KEY (${list([...ownerKeys, ...places])})`,
    `FOREIGN KEY (${list(ownerKeys)}) REFERENCES ${quoteTable(table)} (${list(table.keyColumns)}) ON DELETE CASCADE`,
  ];
  const sql = conditionally([
    `${regclass(junction)} IS NULL`,
    `CREATE TABLE ${quoteTable(junction)} (\n      ${definitions.join(",\n      ")}\n    )`,
    `INSERT INTO ${quoteTable(junction)}\n      SELECT ${[list(table.keyColumns), ...positions, value].join(", ")} FROM ${from} WHERE ${value} IS NOT NULL`,
    `CREATE INDEX ON ${quoteTable(junction)} (${quoteName(column)})`,
  ]);
  return { table: junction, column, sql };
}
