import { Failure } from "@mongo2yb/common/runtime";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { CLOSE_ARRAY, CLOSE_OBJECT, OPEN_ARRAY } from "./characters.ts";
import { type CollectionLayout, spareColumns, type TableLayout, Unmappable } from "./contract.ts";
import { addExtra, clearExtras, hasExtras, writeExtras } from "./extras.ts";
import { type ChildTable, type Field, FieldTree, type Group, Slot } from "./field-tree.ts";
import type { IdColumn } from "./id-column.ts";
import type { NoteCollector } from "./notes.ts";
import { Kind, Value } from "./scanner.ts";
import { Fit, type Reading } from "./values/cell-writer.ts";

/** What the table mappers of one collection share while a document is in hand. */
export interface Mapping extends Reading {
  readonly layout: CollectionLayout;
  readonly id: IdColumn | undefined;
  readonly notes: NoteCollector;
  /** The index in each array that is being read, outermost first. */
  readonly positions: Int32Array;
  /** The time of the load, in ISO 8601. */
  now(): string;
  rows: RowBuffer[];
}

/**
 * Makes the rows of one table. Fields come in any order and cells must not, so one pass notes where each column's
 * value lies and a second writes the row. Child rows go to other buffers, and are written during the first.
 */
export class TableMapper implements ChildTable {
  readonly fields: FieldTree;
  private readonly slots: Slot[];
  private readonly table: TableLayout;
  private readonly hasExtraColumn: boolean;
  private readonly spareSlots: Slot[];
  /** An array element that is no sub-document, or the whole document in JSONB mode. */
  private readonly whole = new Value();
  private readonly unplaced = new Value();

  /** `label` is the dotted path of a child table's array, and `depth` the number of arrays around that one. */
  constructor(
    private readonly mapping: Mapping,
    private readonly index: number,
    private readonly label = "",
    readonly depth = -1,
  ) {
    const table = mapping.layout.tables[index] as TableLayout;
    this.table = table;
    this.slots = table.columns.map((column) => new Slot(column, table.keyColumns.includes(column.name)));
    this.fields = new FieldTree(index === 0 ? "" : `${label}.`, this.slots, mapping.layout.mode === "RELATIONAL");
    const spare = index === 0 ? spareColumns(table) : [];
    this.spareSlots = this.slots.filter(({ name }) => spare.includes(name));
    this.hasExtraColumn = table.columns.some((column) => column.source.from === "extra");
  }

  /** Writes a row with the document in one column, without looking inside it. */
  mapWhole(start: number, end: number): void {
    this.whole.start = start;
    this.whole.end = end;
    this.writeRow();
  }

  mapObject(at: number): number {
    this.reset();
    const end = this.readGroup(this.fields.root, at);
    for (const { value, name } of this.spareSlots)
      if (value.kind !== Kind.missing) this.mapping.notes.add("sourceFilled", name);
    this.writeRow();
    return end;
  }

  mapArray(start: number): number {
    const { input, positions } = this.mapping;
    if (input.byteAt(start + 1) === CLOSE_ARRAY) return start + 2;
    let at = start;
    let position = 0;
    do {
      positions[this.depth] = position++;
      at = input.isSubDocument(at + 1) ? this.mapObject(at + 1) : this.mapStrayElement(at + 1);
    } while (input.continues(at, CLOSE_ARRAY));
    return at + 1;
  }

  /** An element that is no sub-document keeps its place, as a row with nothing but `_extra`. */
  private mapStrayElement(at: number): number {
    this.reset();
    const end = this.mapping.input.read(at, this.whole);
    const kept = this.hasExtraColumn && this.mapping.layout.onMisfit === "extra";
    if (kept || this.whole.kind !== Kind.null) this.report("misfit", this.label, "an element that is no sub-document");
    this.writeRow();
    return end;
  }

  private reset(): void {
    for (const slot of this.slots) slot.value.kind = Kind.missing;
    this.whole.kind = Kind.missing;
    if (hasExtras(this.fields.root)) clearExtras(this.fields.root);
  }

  private readGroup(group: Group, start: number): number {
    const { input } = this.mapping;
    if (input.byteAt(start + 1) === CLOSE_OBJECT) return start + 2;
    let previous: Field | undefined;
    let at = start;
    do {
      at++;
      let field = previous === undefined ? group.first : previous.next;
      if (field === undefined || !field.opening.isAt(input.view, at, input.end)) {
        field = this.fields.lookUp(input, at, group, previous);
      }
      at = this.readMember(field, at);
      previous = field;
    } while (input.continues(at, CLOSE_OBJECT));
    return at + 1;
  }

  private readMember(field: Field, start: number): number {
    const { input } = this.mapping;
    const { slot, group, child } = field;
    const at = start + field.opening.length;
    if (child !== undefined && input.byteAt(at) === OPEN_ARRAY) return child.mapArray(at);
    if (group !== undefined && input.isSubDocument(at)) {
      const end = this.readGroup(group, at);
      if (slot === undefined) return end;
    }
    if (slot !== undefined && (slot.value.kind === Kind.missing || this.evicts(field, slot))) {
      slot.field = field;
      slot.memberStart = start;
      return input.read(at, slot.value);
    }
    const end = input.read(at, this.unplaced);
    if (field.stored || field.owner.covered) return end;
    if (field.learned || (group === undefined && child === undefined)) this.setAsideUnforeseen(field, start, end);
    else if (this.unplaced.kind !== Kind.null) {
      this.setAsideMisfit(field, start, end, child === undefined ? "no sub-document" : "no array");
    }
    return end;
  }

  private evicts(field: Field, slot: Slot): boolean {
    const rival = slot.field as Field;
    if (rival.rank <= field.rank) return false;
    this.setAsideUnforeseen(rival, slot.memberStart, slot.value.end);
    return true;
  }

  private writeRow(): void {
    const { slots } = this;
    const rows = this.mapping.rows[this.index] as RowBuffer;
    rows.beginRow();
    for (let column = 0; column < slots.length; column++) {
      const slot = slots[column] as Slot;
      const start = rows.beginCell(column);
      if (this.writeCell(slot, rows)) {
        rows.endCell(start);
        continue;
      }
      if (slot.isKey) throw new Unmappable(`The document has no value that fits the key column "${slot.name}".`);
      rows.length = start;
      rows.nullCell();
    }
  }

  /** False for NULL. */
  private writeCell(slot: Slot, rows: RowBuffer): boolean {
    const { mapping, whole } = this;
    switch (slot.from) {
      case "field":
        return this.writeField(slot, rows);
      case "id": {
        const { text } = mapping.id as IdColumn;
        rows.writeRange(text, 0, text.length);
        return true;
      }
      case "document":
        mapping.json.write(whole.start, whole.end, rows);
        return true;
      case "position":
        rows.writeAscii(String(mapping.positions[slot.depth]));
        return true;
      case "extra":
        // This column is the last, so every misfit of the row is known by now.
        if (whole.kind !== Kind.missing) mapping.json.write(whole.start, whole.end, rows);
        else if (hasExtras(this.fields.root)) writeExtras(this.fields.root, mapping.json, rows);
        else return slot.writeFallback(rows);
        return true;
      case "now":
        rows.writeAscii(mapping.now());
        return true;
      case "constant":
        return slot.writeFallback(rows);
    }
  }

  private writeField(slot: Slot, rows: RowBuffer): boolean {
    const { value } = slot;
    if (value.kind === Kind.missing) return slot.writeFallback(rows);
    if (value.kind === Kind.null) return false;
    const fit = slot.write(this.mapping, value, rows);
    if (fit === Fit.exact) return true;
    const field = slot.field as Field;
    if (fit === Fit.rounded) {
      this.mapping.notes.add("rounded", field.label);
      return true;
    }
    const problem = `a value that the column "${slot.name}" (${slot.column.type}) cannot hold exactly`;
    this.setAsideMisfit(field, slot.memberStart, value.end, problem);
    return false;
  }

  private setAsideMisfit(field: Field, start: number, end: number, problem: string): void {
    this.report("misfit", field.label, problem);
    addExtra(field, start, end);
  }

  private setAsideUnforeseen(field: Field, start: number, end: number): void {
    if (!this.hasExtraColumn) {
      this.mapping.notes.add("leftOut", field.label);
      return;
    }
    this.report("unforeseen", field.label, "no column");
    addExtra(field, start, end);
  }

  /** Counts the problem if `_extra` may take the value, and otherwise gives up on the document. */
  private report(kind: "misfit" | "unforeseen", path: string, problem: string): void {
    const { layout, notes } = this.mapping;
    if (layout.onMisfit === "extra" && this.hasExtraColumn) {
      notes.add(kind, path);
      return;
    }
    const cause = `The field "${path}" of a document in ${layout.namespace} has ${problem}.`;
    if (layout.onMisfit !== "fail") throw new Unmappable(cause);
    throw new Failure(
      `${cause} It was meant for the table "${this.table.name}", and mapping.onMisfit is fail.`,
      "Give the field a column that fits (table.typeMapping), or set mapping.onMisfit to extra or dead-letter; then load again with --replay.",
    );
  }
}
