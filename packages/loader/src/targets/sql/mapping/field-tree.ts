import { type ByteWriter, escapeName, unescapeName } from "@mongo2yb/common/ejson";
import { Literal } from "./characters.ts";
import { ColumnsByName, MATCHES } from "./column-names.ts";
import type { ColumnLayout, ColumnSource } from "./contract.ts";
import { type Scanner, Value } from "./scanner.ts";
import { decodeString } from "./strings.ts";
import type { CellWriter } from "./values/cell-writer.ts";
import { cellWriterFor } from "./values/index.ts";

/** Names that the layout lacks are remembered up to here, for one table; later ones are worked out each time. */
const MAX_LEARNED_FIELDS = 5000;
const MAX_LEARNED_NAME_BYTES = 256;
const MAX_LABEL_LENGTH = 120;
/** Labels are stored in the target, whose text holds neither NUL nor half a surrogate pair. */
const UNSTORABLE = /[\0\p{Surrogate}]/gu;

/** A column, and the value that the row in hand has for it. */
export class Slot {
  readonly name: string;
  // Sources have many shapes, which makes them slow to read; what each row needs of them is copied here.
  readonly from: ColumnSource["from"];
  readonly depth: number;
  readonly write: CellWriter;
  readonly value = new Value();
  /** Where the value came from, and where its name starts. */
  field: Field | undefined;
  memberStart = 0;
  private readonly fallback: Buffer | undefined;

  constructor(
    readonly column: ColumnLayout,
    readonly isKey: boolean,
  ) {
    const { source } = column;
    const fallback = "text" in source ? source.text : "whenMissing" in source ? source.whenMissing : undefined;
    this.name = column.name;
    this.from = source.from;
    this.depth = source.from === "position" ? source.depth : 0;
    this.write = cellWriterFor(column.rule, source.from === "field" && source.converts === true);
    this.fallback = fallback === undefined ? undefined : Buffer.from(fallback);
  }

  /** Writes the column's constant or default. False if it has none. */
  writeFallback(out: ByteWriter): boolean {
    if (this.fallback !== undefined) out.writeBytes(this.fallback);
    return this.fallback !== undefined;
  }
}

export interface ChildTable {
  /** Writes a row for each element of the array at `at`, and returns the array's end. */
  mapArray(at: number): number;
}

/** A name within a sub-document, and what becomes of its value. With no destination it has no column. */
export class Field {
  /** The name as the JSON has it, with quotes and colon. */
  readonly opening: Literal;
  /** The dotted path from the document, for notes and messages. */
  readonly label: string;
  slot: Slot | undefined;
  /** Of two fields in one document that match the same column by name, the lower rank fills it. */
  rank = 0;
  group: Group | undefined;
  child: ChildTable | undefined;
  /** The value is stored by other means, as `_id` is. */
  stored = false;
  /** The layout does not know this field. */
  learned = false;
  /** The field that followed this one last time. Documents mostly repeat their order, which saves the look-up. */
  next: Field | undefined;

  constructor(
    readonly name: string,
    readonly owner: Group,
    readonly quotedName: Buffer = Buffer.from(`${JSON.stringify(escapeName(name))}:`),
  ) {
    this.opening = new Literal(quotedName);
    this.label = (owner.label + name).slice(0, MAX_LABEL_LENGTH).replace(UNSTORABLE, "?");
  }
}

/** A sub-document whose fields have columns, or the object that a row stands for. */
export class Group {
  readonly byName = new Map<string, Field>();
  readonly byQuotedName = new Map<string, Field>();
  first: Field | undefined;
  /** What the row in hand adds to `_extra` from here: members as the input has them, and sub-documents with more. */
  readonly extraMembers: { field: Field; start: number; end: number }[] = [];
  readonly extraGroups: Group[] = [];

  constructor(
    readonly label: string,
    readonly path: readonly string[] = [],
    readonly field?: Field,
  ) {}

  /** A column holds this sub-document whole, so a field without a column of its own is not lost. */
  get covered(): boolean {
    const { field } = this;
    return field !== undefined && (field.slot !== undefined || field.stored || field.owner.covered);
  }
}

/** The fields of one table's rows, by path. */
export class FieldTree {
  readonly root: Group;
  /** The columns that a field may fill by its name, and those of them that no known field fills. */
  private readonly openSlots: ColumnsByName<Slot>;
  private readonly freeSlots: ColumnsByName<Slot>;
  private learnedFields = 0;

  /** `flattens`: a column's name may stand for a field inside a sub-document. */
  constructor(
    label: string,
    slots: readonly Slot[],
    private readonly flattens: boolean,
  ) {
    this.root = new Group(label);
    const open = slots.filter(({ column: { source } }) => source.from === "field" && source.byName);
    this.openSlots = new ColumnsByName(open);
    this.freeSlots = new ColumnsByName(open.filter(({ column }) => !("path" in column.source)));
    for (const slot of slots) {
      const { source } = slot.column;
      if (source.from !== "field" || source.path === undefined) continue;
      const field = this.fieldAt(source.path);
      const match = this.openSlots.best(source.path);
      field.slot = slot;
      field.rank = 2 * (match?.column === slot ? match.rank : MATCHES.length - 1);
      if (flattens && this.freeSlots.hasPrefix(source.path)) groupOf(field);
    }
  }

  fieldAt(path: readonly string[]): Field {
    const owner = path.length === 1 ? this.root : groupOf(this.fieldAt(path.slice(0, -1)));
    const name = path.at(-1) as string;
    const field = owner.byName.get(name) ?? new Field(name, owner);
    owner.byName.set(name, field);
    owner.byQuotedName.set(field.quotedName.toString("latin1"), field);
    return field;
  }

  /** The field whose name starts at `at`, when it is not the one that usually follows `previous`. */
  lookUp(input: Scanner, at: number, group: Group, previous: Field | undefined): Field {
    const end = input.skipName(at);
    const quoted = input.bytes.toString("latin1", at, end);
    let field = group.byQuotedName.get(quoted);
    if (field === undefined) {
      field = this.learn(unescapeName(decodeString(input, at, end - 1)), group, Buffer.from(quoted, "latin1"));
      if (this.learnedFields >= MAX_LEARNED_FIELDS || quoted.length > MAX_LEARNED_NAME_BYTES) return field;
      this.learnedFields++;
      group.byQuotedName.set(quoted, field);
    }
    if (previous === undefined) group.first = field;
    else previous.next = field;
    return field;
  }

  private learn(name: string, owner: Group, quotedName: Buffer): Field {
    const field = new Field(name, owner, quotedName);
    const planned = owner.byName.get(name);
    if (planned !== undefined) {
      // Another producer has escaped the name differently.
      const { slot, rank, group, child, stored } = planned;
      return Object.assign(field, { slot, rank, group, child, stored });
    }
    field.learned = true;
    if (owner !== this.root && !this.flattens) return field;
    const path = [...owner.path, name];
    const match = (owner === this.root ? this.openSlots : this.freeSlots).best(path);
    if (match !== undefined) {
      field.slot = match.column;
      field.rank = 2 * match.rank + 1;
    }
    if (this.flattens && this.freeSlots.hasPrefix(path)) groupOf(field);
    return field;
  }
}

function groupOf(field: Field): Group {
  field.group ??= new Group(`${field.label}.`, [...field.owner.path, field.name], field);
  return field.group;
}
