import type { DocumentBytes } from "../../../item.ts";
import type { Note } from "../../../state/tally.ts";
import { RowBuffer } from "../rows/row-buffer.ts";
import { OPEN_OBJECT } from "./characters.ts";
import type { CollectionLayout, Mapper } from "./contract.ts";
import { IdColumn } from "./id-column.ts";
import { JsonEncoder } from "./json-encoder.ts";
import { NoteCollector } from "./notes.ts";
import { malformed, Scanner } from "./scanner.ts";
import { type Mapping, TableMapper } from "./table-mapper.ts";

export * from "./contract.ts";

export function createMapper(layout: CollectionLayout): Mapper {
  return new DocumentMapper(layout);
}

class DocumentMapper implements Mapper {
  private readonly mapping: Mapping;
  private readonly root: TableMapper;
  private readonly wholeDocuments: boolean;
  /** Each buffer's size and row count before the document in hand. */
  private readonly marks: number[];

  constructor(layout: CollectionLayout) {
    const input = new Scanner();
    const idColumn = layout.tables[0].columns.find((column) => column.source.from === "id");
    this.mapping = {
      layout,
      input,
      json: new JsonEncoder(input, layout.jsonEncoding),
      id: idColumn && new IdColumn(idColumn, layout.idType),
      notes: new NoteCollector(),
      positions: new Int32Array(layout.tables.length),
      now: isoClock(),
      rows: [],
    };
    this.root = tableMappers(this.mapping);
    this.wholeDocuments = layout.mode === "JSONB";
    this.marks = new Array<number>(2 * layout.tables.length).fill(0);
  }

  newRows(expectedBytes: number): RowBuffer[] {
    const { tables } = this.mapping.layout;
    return tables.map((table) => new RowBuffer(table.columns, expectedBytes / tables.length));
  }

  map(document: DocumentBytes, rows: RowBuffer[]): readonly Note[] {
    const { mapping, marks } = this;
    for (let table = 0; table < rows.length; table++) {
      marks[2 * table] = (rows[table] as RowBuffer).byteLength;
      marks[2 * table + 1] = (rows[table] as RowBuffer).rowCount;
    }
    mapping.rows = rows;
    mapping.json.wroteRawString = false;
    try {
      this.writeRows(document);
    } catch (error) {
      for (const [table, buffer] of rows.entries()) {
        buffer.rewind(marks[2 * table] as number, marks[2 * table + 1] as number);
      }
      mapping.notes.take();
      throw error;
    }
    if (mapping.json.wroteRawString) mapping.notes.add("rawString", "");
    return mapping.notes.take();
  }

  idOfKey(key: string): string | undefined {
    return this.mapping.id?.idOfKey(key);
  }

  keyOfId(id: string): string | undefined {
    return this.mapping.id?.keyOfId(id);
  }

  private writeRows(document: DocumentBytes): void {
    const { input, id } = this.mapping;
    const { valueStart, valueEnd } = document;
    input.open(document.bytes, valueEnd);
    if (input.byteAt(valueStart) !== OPEN_OBJECT) throw malformed();
    id?.read(document);
    if (this.wholeDocuments) this.root.mapWhole(valueStart, valueEnd);
    else if (this.root.mapObject(valueStart) !== valueEnd) throw malformed();
  }
}

/** Makes a mapper for each table, hands each child its array, and returns the root's. */
function tableMappers(mapping: Mapping): TableMapper {
  const root = new TableMapper(mapping, 0);
  if (mapping.id !== undefined) root.fields.fieldAt(["_id"]).stored = true;
  const mappers = [root];
  for (const [index, { parent }] of mapping.layout.tables.entries()) {
    if (parent === undefined) continue;
    const owner = mappers[parent.table] as TableMapper;
    const field = owner.fields.fieldAt(parent.path);
    const child = new TableMapper(mapping, index, field.label, owner.depth + 1);
    field.child = child;
    mappers.push(child);
  }
  return root;
}

/** Formatting a date costs more than mapping a small document, so the text is kept while the millisecond lasts. */
function isoClock(): () => string {
  let time = 0;
  let text = "";
  return () => {
    const now = Date.now();
    if (now !== time) text = new Date(now).toISOString();
    time = now;
    return text;
  };
}
