// Rows with their children, as a page of documents.

import { BsonType, ByteWriter, MOST_DOCUMENT_BYTES, TOO_LARGE } from "@mongo2yb/common/ejson";
import { type Cells, quoteName, type Session, UnfitValue } from "@mongo2yb/common/postgres";
import type { Page, Unreadable } from "@mongo2yb/common/records";
import { type Column, fromClause } from "../catalog.ts";
import { keyColumnsOf, type Shape } from "../shape.ts";
import { RowKey, unnested } from "./row-key.ts";
import { type ValueWriter, writeField, writeList, writerOf } from "./values.ts";

/** Past this, the rows that a query still brings are left for the next page. */
const MOST_PAGE_BYTES = 16 << 20;
/** The driver cannot make a string of the largest values, so the server leaves out those that no document could hold. */
const UNBOUNDED_TYPES = ["text", "varchar", "bytea"];

/** Which rows to read, in which order. It calls the table `t`, and may have `k.n` to number them by. */
export interface RowQuery {
  from: string;
  rest: string;
  values: unknown[];
  isNumbered?: true;
}

export interface Documents extends Page {
  /** Of the last row that the page has. */
  last: { key: Cells; number: number } | undefined;
  rows: number;
  /** The query had more rows. */
  isCut: boolean;
}

/** Its fields are a stretch of the assembly's bytes. */
interface Row {
  start: number;
  end: number;
  root: Root;
  /** For each embedding: the values that name this row, and the rows that have them. */
  names: Cells[];
  children: Row[][];
}

interface Root {
  index: number;
  number: number;
  key: Cells;
  bytes: number;
  rounded?: string[];
  problem?: string;
}

/** Use a session that is in a transaction, so that parents and children are of one moment. */
export async function readDocuments(session: Session, shape: Shape, query: RowQuery): Promise<Documents> {
  const assembly = new Assembly(shape);
  await assembly.read(session, query);
  return assembly.toPage();
}

/** A document without children, from a row's cells by their names. */
export function documentOfRow(shape: Shape, cellOf: (column: string) => string | null): Page {
  const assembly = new Assembly(shape);
  assembly.addRoot([null, "f", ...selectedColumns(shape).map(({ name }) => cellOf(name))]);
  return assembly.toPage();
}

/** The fields, then the values that name the row to each child, and for a root its key. */
function selectedColumns(shape: Shape): Column[] {
  return [
    ...shape.fields,
    ...shape.children.flatMap(({ parentColumns }) => parentColumns),
    ...(shape.path === "" ? keyColumnsOf(shape) : []),
  ];
}

/** Before those columns come the row's number, and whether a value was too large. */
function selectList(shape: Shape, isNumbered: boolean): string {
  const isLarge = ({ name, type }: Column): string | undefined =>
    UNBOUNDED_TYPES.includes(type.builtIn ?? "")
      ? `octet_length(t.${quoteName(name)}) > ${MOST_DOCUMENT_BYTES}`
      : undefined;
  const cells = selectedColumns(shape).map((column) =>
    isLarge(column)
      ? `CASE WHEN NOT ${isLarge(column)} THEN t.${quoteName(column.name)} END`
      : `t.${quoteName(column.name)}`,
  );
  return [
    isNumbered ? "k.n" : "NULL",
    ["false", ...shape.fields.flatMap((column) => isLarge(column) ?? [])].join(" OR "),
    ...cells,
  ].join(", ");
}

class Assembly {
  private readonly out = new ByteWriter(64 << 10);
  private readonly rows: Row[] = [];
  private readonly key: RowKey;
  private readonly writers = new Map<Shape, { name: Buffer; path: string; write: ValueWriter }[]>();
  private isCut = false;

  constructor(private readonly shape: Shape) {
    this.key = new RowKey(shape);
  }

  async read(session: Session, { from, rest, values, isNumbered }: RowQuery): Promise<void> {
    await session.readRows(
      `SELECT ${selectList(this.shape, isNumbered === true)} FROM ${from} ${rest}`,
      values,
      (cells) => this.addRoot(cells),
    );
    await this.readChildren(session, this.shape, [...this.rows]);
  }

  addRoot(cells: Cells): void {
    const { rows, key } = this;
    const number = Number(cells[0]);
    const previous = rows.at(-1)?.root;
    if (number > 0 && previous?.number === number) {
      previous.problem =
        "two rows have keys that differ only in microseconds, and would have one _id; set sql.timestamps=string";
      return;
    }
    this.isCut ||= this.out.length > MOST_PAGE_BYTES;
    if (!this.isCut)
      rows.push(
        this.rowOf(this.shape, cells, {
          index: rows.length,
          number,
          key: cells.slice(cells.length - key.columns.length),
          bytes: 0,
        }),
      );
  }

  toPage(): Documents {
    const out = new ByteWriter(Math.ceil(this.out.length * 1.25) + 64 * this.rows.length + 256);
    const page = {
      starts: [] as number[],
      headers: new Map<number, { rounded: string[] }>(),
      unreadable: [] as Unreadable[],
    };
    for (const row of this.rows) {
      const { root } = row;
      const start = out.length;
      if (!root.problem) this.writeRow(this.shape, row, out);
      if (out.length - start > MOST_DOCUMENT_BYTES) root.problem = TOO_LARGE;
      if (root.problem) {
        out.length = start;
        const key = Object.fromEntries(this.key.columns.map(({ name }, index) => [name, root.key[index]]));
        page.unreadable.push({
          key: this.key.recordKeyOf(root.key),
          reason: `a row of ${this.shape.table.name}: ${root.problem}`,
          bytes: Buffer.from(JSON.stringify(key)),
        });
        continue;
      }
      page.starts.push(start);
      if (root.rounded) page.headers.set(start, { rounded: root.rounded });
    }
    return {
      ...page,
      bson: out.bytes.subarray(0, out.length),
      last: this.rows.at(-1)?.root,
      rows: this.rows.length,
      isCut: this.isCut,
    };
  }

  /** The children come in the order of their parents, so the page can be cut short after any document. */
  private async readChildren(session: Session, shape: Shape, all: Row[]): Promise<void> {
    const isWanted = ({ root }: Row): boolean => !root.problem && root.index < this.rows.length;
    for (const [place, child] of shape.children.entries()) {
      const parents = all.filter(isWanted);
      if (parents.length === 0) return;
      const { from, values } = unnested(parents.map(({ names }) => names[place] as Cells));
      const on = child.link.map(
        ({ name }, index) => `t.${quoteName(name)} = k.c${index}::${child.parentColumns[index]?.type.cast}`,
      );
      const order = ["k.n", ...child.table.primaryKey.map((name) => `t.${quoteName(name)}`)];
      const text = `SELECT ${selectList(child, true)} FROM ${from} JOIN ${fromClause(child.table)} t ON ${on.join(" AND ")} ORDER BY ${order.join(", ")}`;
      const read: Row[] = [];
      await session.readRows(text, values, (cells) => {
        const parent = parents[Number(cells[0]) - 1] as Row;
        if (this.out.length > MOST_PAGE_BYTES && parent.root.index > 0 && isWanted(parent)) {
          this.rows.length = parent.root.index;
          this.isCut = true;
        }
        if (!isWanted(parent)) return;
        const row = this.rowOf(child, cells, parent.root);
        parent.children[place]?.push(row);
        read.push(row);
      });
      await this.readChildren(session, child, read);
    }
  }

  private rowOf(shape: Shape, cells: Cells, root: Root): Row {
    const { out } = this;
    const start = out.length;
    let [at, path] = [2, "_id"];
    const onRounded = (): void => {
      if (!root.rounded?.includes(path)) root.rounded = [...(root.rounded ?? []), path];
    };
    try {
      if (shape === this.shape && root.key.length > 0)
        writeField(out, "_id", () => this.key.write(root.key, out, onRounded));
      for (const field of this.writersOf(shape)) {
        const text = cells[at++] as string | null;
        path = field.path;
        writeField(out, field.name, () => (text === null ? BsonType.null : field.write(text, out, onRounded)));
      }
    } catch (error) {
      if (!(error instanceof UnfitValue)) throw error;
      root.problem = `${path} is ${error.message}`;
    }
    // With its header, as an element of an array.
    root.bytes += out.length - start + 8;
    if (cells[1] === "t" || root.bytes > MOST_DOCUMENT_BYTES) root.problem = TOO_LARGE;
    if (root.problem) out.length = start;
    const names = shape.children.map(({ parentColumns: { length } }) => {
      at += length;
      return cells.slice(at - length, at);
    });
    return { start, end: out.length, root, names, children: names.map(() => []) };
  }

  private writersOf(shape: Shape): { name: Buffer; path: string; write: ValueWriter }[] {
    const writers =
      this.writers.get(shape) ??
      shape.fields.map(({ name, type }) => ({
        name: Buffer.from(name),
        path: shape.path ? `${shape.path}.${name}` : name,
        write: writerOf(type, shape.timestamps),
      }));
    this.writers.set(shape, writers);
    return writers;
  }

  private writeRow(shape: Shape, row: Row, out: ByteWriter): number {
    return writeList(out, BsonType.object, () => {
      out.writeBytes(this.out.bytes, row.start, row.end);
      for (const [place, child] of shape.children.entries()) {
        writeField(out, child.field, () =>
          writeList(out, BsonType.array, () => {
            for (const [index, inner] of (row.children[place] as Row[]).entries())
              writeField(out, String(index), () => this.writeRow(child, inner, out));
          }),
        );
      }
    });
  }
}
