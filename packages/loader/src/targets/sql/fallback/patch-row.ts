// Changes a document where its rows differ from those that it maps to, and nowhere else.

import { BsonType, type RawValue, unescapeName } from "@mongo2yb/common/ejson";
import type { PathProfile } from "@mongo2yb/common/job";
import { type Cells, UnfitValue } from "@mongo2yb/common/postgres";
import type { CollectionLayout, ColumnLayout, TableLayout } from "../mapping/contract.ts";
import { align } from "./align.ts";
import { patchCell } from "./patch-cell.ts";
import { isSubDocument, parseJsonCell, patchJson } from "./patch-json.ts";
import {
  arrayOf,
  fieldsOf,
  inUsualOrder,
  isSame,
  itemsOf,
  NULL,
  objectOf,
  type Place,
  profileOfField,
} from "./places.ts";

/** A row with the rows of its child tables, which go by the tables' indexes. */
export interface RowTree {
  cells: Cells;
  children: Map<number, RowTree[]>;
}

type Change = (place: Place, parent: PathProfile | undefined) => RawValue | undefined;

export class RowPatcher {
  /** The paths of the values that BSON holds only in part. */
  readonly rounded = new Set<string>();
  /** The fields for which `_extra` has a value, and so does a column or a child table. */
  readonly overridden = new Set<string>();

  /** `usersOwn` are the columns of a user's table that no document has ever filled. */
  constructor(
    private readonly layout: CollectionLayout,
    private readonly usersOwn: ReadonlySet<string>,
  ) {}

  /** `before` is what the place's present value maps to. Throws `UnfitValue`. */
  patch(index: number, place: Place, before: RowTree | undefined, now: RowTree): RawValue {
    const { tables, jsonEncoding } = this.layout;
    const { columns } = tables[index] as TableLayout;
    const jsonIn = (row: RowTree | undefined, from: "document" | "extra"): RawValue | undefined => {
      const text = row?.cells[columns.findIndex(({ source }) => source.from === from)];
      return text ? parseJsonCell(text) : undefined;
    };
    if (place.present && before && this.signatureOf(index, before) === this.signatureOf(index, now))
      return place.present;
    if (columns.some(({ source }) => source.from === "document"))
      return patchJson(place, jsonIn(before, "document"), jsonIn(now, "document") ?? NULL, jsonEncoding);

    let value = place.present?.type === BsonType.object ? place.present : objectOf(new Map());
    const paths: { path: string[]; hasValue: boolean }[] = [];
    const visit = (path: string[], hasValue: boolean, change: Change | undefined): void => {
      paths.push({ path, hasValue });
      if (change) value = changedAt({ present: value, profile: place.profile }, path, change);
    };
    for (const [at, column] of columns.entries()) {
      const path = this.pathOf(column, value);
      const [was, cell] = [before ? (before.cells[at] ?? null) : undefined, now.cells[at] ?? null];
      if (path) visit(path, cell !== null, was === cell ? undefined : this.cellChange(index, column, was, cell));
    }
    for (const [child, { parent }] of tables.entries()) {
      if (parent?.table !== index) continue;
      const [was, rows] = [before && (before.children.get(child) ?? []), now.children.get(child) ?? []];
      visit(
        parent.path,
        rows.length > 0,
        was?.length === 0 && rows.length === 0 ? undefined : this.arrayChange(child, was, rows),
      );
    }
    const [wasExtra, extra] = [jsonIn(before, "extra"), jsonIn(now, "extra")];
    if (extra && !isSubDocument(extra)) {
      // An array's element that is no sub-document is a row with nothing but this.
      if (index > 0 && !paths.some(({ hasValue }) => hasValue)) return patchJson(place, wasExtra, extra, jsonEncoding);
      throw new UnfitValue("an _extra that is no JSON object");
    }
    return inUsualOrder(fieldsOf(this.patchExtra({ ...place, present: value }, wasExtra, extra, paths)), place);
  }

  /** Undefined for a column that stands for no field. */
  private pathOf({ name, source }: ColumnLayout, object: RawValue): string[] | undefined {
    if (source.from !== "field" || (!source.path && this.usersOwn.has(name))) return undefined;
    const path = source.path ?? [name];
    const names = source.byName ? [...fieldsOf(object).keys()] : [];
    const letters = (text: string): string => text.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");
    const alike = names.includes(path[0] as string)
      ? undefined
      : names.find((field) => field !== "_id" && letters(field) === letters(name));
    return alike === undefined ? path : [alike];
  }

  /** `was` is undefined for a new row. */
  private cellChange(table: number, column: ColumnLayout, was: string | null | undefined, cell: string | null): Change {
    const label = `${this.layout.tables[table]?.name}.${column.name}`;
    const reading = { encoding: this.layout.jsonEncoding, onRounded: () => this.rounded.add(label) };
    return (place, parent) => {
      // NULL stands for both null and a missing field, so it is what the collection has had there.
      const [isEverNull, isEverMissing] = [Boolean(place.profile?.types.null), isOptional(place.profile, parent)];
      if (cell === null)
        return (was === undefined ? isEverNull && !isEverMissing : isEverNull || !isEverMissing) ? NULL : undefined;
      try {
        return patchCell(column.rule, place, was ?? null, cell, reading);
      } catch (error) {
        throw error instanceof UnfitValue ? new UnfitValue(`${error.message} in ${label}`) : error;
      }
    };
  }

  private arrayChange(table: number, was: RowTree[] | undefined, rows: RowTree[]): Change {
    return ({ present, profile }, parent) => {
      if (!was && rows.length === 0 && isOptional(profile, parent)) return undefined;
      const had = itemsOf(present);
      const likeness = (a: RowTree, b: RowTree): number => {
        const others = this.contentOf(table, b);
        return this.contentOf(table, a).filter((cell, at) => cell !== null && cell === others[at]).length;
      };
      const { columns, keyColumns } = this.layout.tables[table] as TableLayout;
      const position = columns.findIndex(({ name }) => name === keyColumns.at(-1));
      const positions = rows.map(({ cells }) => Number(cells[position]));
      const origins = align(was ?? [], rows, (row) => this.signatureOf(table, row), likeness, positions);
      return arrayOf(
        rows.map((row, index) =>
          this.patch(
            table,
            { present: had[origins[index] ?? -1], profile: profile?.items },
            was?.[origins[index] ?? -1],
            row,
          ),
        ),
      );
    };
  }

  /** `_extra` has the document's own shape. Where a column or a child table has a value, that wins. */
  private patchExtra(
    place: Place,
    before: RawValue | undefined,
    now: RawValue | undefined,
    paths: { path: string[]; hasValue: boolean }[],
  ): RawValue {
    const [fields, was, are] = [fieldsOf(place.present), fieldsOf(before), fieldsOf(now)];
    for (const escaped of new Set([...was.keys(), ...are.keys()])) {
      const [name, old, value] = [unescapeName(escaped), was.get(escaped), are.get(escaped)];
      if (isSame(old, value)) continue;
      const inner = { present: fields.get(name), profile: profileOfField(place.profile, name) };
      const own = paths
        .filter(({ path }) => path[0] === name)
        .map(({ path, hasValue }) => ({ path: path.slice(1), hasValue }));
      const isFlattened =
        own.some(({ path }) => path.length > 0) && [old, value].every((json) => !json || isSubDocument(json));
      if (isFlattened) fields.set(name, this.patchExtra(inner, old, value, own));
      else if (own.some(({ hasValue }) => hasValue)) {
        if (value) this.overridden.add(name);
      } else if (value) fields.set(name, patchJson(inner, old, value, this.layout.jsonEncoding));
      else fields.delete(name);
    }
    return objectOf(fields);
  }

  /** Without the row's key and constants. */
  private contentOf(table: number, { cells }: RowTree): Cells {
    const { columns } = this.layout.tables[table] as TableLayout;
    return cells.filter((_, at) => ["field", "document", "extra"].includes(columns[at]?.source.from ?? ""));
  }

  private signatureOf(table: number, row: RowTree): string {
    const children = [...row.children].map(
      ([child, rows]) => `${child}(${rows.map((inner) => this.signatureOf(child, inner))})`,
    );
    return JSON.stringify(this.contentOf(table, row)) + children.join("");
  }
}

function isOptional(field: PathProfile | undefined, parent: PathProfile | undefined): boolean {
  const seen = Object.values(field?.types ?? {}).reduce((sum, count) => sum + count, 0);
  return seen === 0 || seen < (parent?.types.object ?? 0);
}

/** The object, with the field at that path changed or removed. A sub-document on the way is made only to hold a value. */
function changedAt({ present, profile }: Place, [name = "", ...rest]: string[], change: Change): RawValue {
  const fields = fieldsOf(present);
  const inner = { present: fields.get(name), profile: profileOfField(profile, name) };
  const value = rest.length > 0 ? changedAt(inner, rest, change) : change(inner, profile);
  const isNeedless = rest.length > 0 && inner.present?.type !== BsonType.object && fieldsOf(value).size === 0;
  if (!value) fields.delete(name);
  else if (!isNeedless) fields.set(name, value);
  return objectOf(fields);
}
