import { quoteName, quoteTable } from "@mongo2yb/common/postgres";
import { Refusal } from "@mongo2yb/common/runtime";
import { ColumnsByName, type Match, snakePath } from "../mapping/column-names.ts";
import type { ColumnLayout, FieldSource, TableLayout, ValueRule } from "../mapping/contract.ts";
import type { ExistingColumn, ExistingTable } from "../schema/read-table.ts";
import { parseType } from "./declared-types.ts";
import { inferType, withSubtype } from "./infer-type.ts";
import type { Options } from "./options.ts";
import { column, constantColumn, idColumn, PARENT_ID_COLUMN } from "./own-columns.ts";
import { asksToConvert } from "./saved-layout.ts";
import { byClaim, columnNames, EXTRA_COLUMN, type Leaf, positionColumn, type TableTask } from "./table-fields.ts";
import { checkNotNull, chooseKey } from "./users-key.ts";

/** Decides what fills each column of a table that the user made. */
export function usersTable(task: TableTask, existing: ExistingTable, leaves: Leaf[], options: Options): TableLayout {
  const matching = new Matching(task, existing, options);
  if (task.depth === 0) matching.bindRoot(leaves);
  else matching.bindChildKey();
  if (options.mode !== "JSONB") matching.bindFields(leaves);
  const columns = matching.columns();
  const keyColumns = chooseKey(existing, columns, task.depth, options);
  checkNotNull(existing, columns, options);
  const identities = existing.columns.filter(({ alwaysIdentity }) => alwaysIdentity).map(({ name }) => name);
  return {
    schema: existing.schema,
    name: existing.name,
    createdByUs: false,
    columns,
    keyColumns,
    ...(columns.some(({ name }) => identities.includes(name)) && { overridesIdentity: true }),
  };
}

class Matching {
  private readonly bound = new Map<string, ColumnLayout>();
  private readonly writable: ExistingColumn[];
  private readonly byName: ColumnsByName<ExistingColumn>;

  constructor(
    private readonly task: TableTask,
    private readonly table: ExistingTable,
    private readonly options: Options,
  ) {
    // An upsert cannot update an identity column that is generated always, so only a key can be one.
    this.writable = table.columns.filter(
      ({ name, generated, alwaysIdentity }) =>
        !generated && (!alwaysIdentity || table.uniqueKeys.some((key) => key.includes(name))),
    );
    this.byName = new ColumnsByName(this.writable);
  }

  /** In the table's order, but with `_extra` last. */
  columns(): ColumnLayout[] {
    const columns = this.table.columns.flatMap(({ name }) => this.bound.get(name) ?? []);
    return columns.sort((a, b) => Number(a.source.from === "extra") - Number(b.source.from === "extra"));
  }

  bindRoot(leaves: Leaf[]): void {
    const { options } = this;
    for (const { name, value } of options.constants) {
      const target = this.require(name, "table.constantColumns.names names it.");
      this.bind(constantColumn(target.name, target, value));
    }
    if (options.mode === "JSONB") this.bindDocument();
    const id = options.idColumnMapped
      ? this.require(options.idColumn, "table.columnMapping._id names it.")
      : this.findIdColumn(leaves);
    if (id === undefined) return;
    const declared = options.declarations.use(this.table.name, id.name, ["_id"]) !== undefined;
    this.bind(idColumn(id.name, id, declared, options));
  }

  bindChildKey(): void {
    const reason = `It would be the child table of "${this.task.path.join(".")}"; to keep that array in one column, map it with table.columnMapping.`;
    const parentId = this.require(PARENT_ID_COLUMN, reason);
    this.bind(column(parentId.name, parentId, { from: "id" }));
    for (let depth = 0; depth < this.task.depth; depth++) {
      const position = this.require(positionColumn(depth, this.options.style.names), reason);
      this.bind(column(position.name, position, { from: "position", depth }));
    }
  }

  bindFields(leaves: Leaf[]): void {
    const extra = this.free(this.byName.find([EXTRA_COLUMN], "ignoringCase"));
    if (extra?.rule.kind === "json") {
      this.bind(column(extra.name, extra, { from: "extra", ...(extra.notNull && { whenMissing: "{}" }) }));
    }
    const ourNames = columnNames(leaves, [...this.bound.keys()], this.options.style);
    const byMatch = (match: Match) => (leaf: Leaf) => this.byName.find(leaf.path, match);
    const finders: ((leaf: Leaf) => ExistingColumn | undefined)[] = [
      ({ path, mappedTo }) =>
        mappedTo === undefined
          ? undefined
          : this.require(mappedTo, `table.columnMapping.${[...this.task.path, ...path].join(".")} names it.`),
      byMatch("exact"),
      // The table may have been made from our own DDL, where clashing and long names were changed.
      (leaf) => {
        const name = ourNames.get(leaf) as string;
        return name === snakePath(leaf.path) ? undefined : this.byName.find([name], "exact");
      },
      byMatch("ignoringCase"),
      byMatch("snakeCase"),
    ];
    const waiting = new Set(byClaim(leaves));
    for (const find of finders) {
      for (const leaf of waiting) {
        const target = this.free(find(leaf));
        if (target === undefined) continue;
        this.bind(this.fieldColumn(target, leaf));
        waiting.delete(leaf);
      }
    }
    // A field that no sample saw may still come. A computed default applies only to a column that we leave alone.
    for (const target of this.writable) {
      if (this.free(target) && (!target.filledByDatabase || target.constantDefault !== undefined)) {
        this.bind(this.fieldColumn(target, undefined));
      }
    }
  }

  private bindDocument(): void {
    const target = this.require(
      this.options.docColumn,
      "JSONB mode puts the document there (mapping.docColumn); mapping.mode=FLAT fills a column for each field instead.",
    );
    const { rule } = target;
    if (rule.kind !== "json" && (rule.kind !== "text" || Object.keys(rule).length > 1)) {
      throw new Refusal(
        `The column ${quoteName(target.name)} of ${quoteTable(this.table)} has the type ${target.type}, which cannot hold every document.`,
        "Give it the type jsonb, or name another column in mapping.docColumn.",
      );
    }
    this.bind(column(target.name, target, { from: "document" }));
  }

  private findIdColumn(leaves: Leaf[]): ExistingColumn | undefined {
    const { idColumn: name, idType, collection } = this.options;
    const mapped = leaves.map(({ mappedTo }) => mappedTo?.toLowerCase());
    // Beside ObjectIds, an integer `id` is a key of the table's own.
    const allObjectIds = idType === "TEXT" && collection.idType === "objectId" && collection.profile.documents > 0;
    return (name === "id" ? ["_id", "id"] : [name, "_id", "id"])
      .map((candidate) => this.free(this.named(candidate)))
      .find(
        (found) =>
          found &&
          !mapped.includes(found.name.toLowerCase()) &&
          (!allObjectIds || found.rule.kind === "text" || this.options.declarations.find(this.table.name, found.name)),
      );
  }

  private fieldColumn(target: ExistingColumn, leaf: Leaf | undefined): ColumnLayout {
    const path = leaf && [...this.task.path, ...leaf.path];
    const declaration = this.options.declarations.use(this.table.name, target.name, path);
    const source: FieldSource = {
      from: "field",
      ...(leaf && { path: leaf.path }),
      ...(leaf?.mappedTo === undefined && { byName: true }),
      ...((declaration || (leaf?.saved && asksToConvert(leaf.saved, target.rule))) && { converts: true }),
      ...(target.constantDefault !== undefined &&
        (leaf === undefined || target.notNull) && { whenMissing: target.constantDefault }),
    };
    const rule =
      declaration === undefined
        ? withSubtype(this.strictRule(target.rule, leaf), leaf?.profile)
        : declaredRule(target.rule, declaration.text);
    return column(target.name, { ...target, rule }, source);
  }

  /** Where `_extra` can keep a stray number as a number, a column of strings does not turn it into text. */
  private strictRule(rule: ValueRule, leaf: Leaf | undefined): ValueRule {
    if (!this.columns().some(({ source }) => source.from === "extra")) return rule;
    return narrowed(rule, inferType(leaf?.profile, this.options.evidence, true).rule);
  }

  private named(name: string): ExistingColumn | undefined {
    return this.byName.find([name], "exact") ?? this.byName.find([name], "ignoringCase");
  }

  private free(target: ExistingColumn | undefined): ExistingColumn | undefined {
    return target === undefined || this.bound.has(target.name) ? undefined : target;
  }

  private require(name: string, reason: string): ExistingColumn {
    const target = this.named(name);
    if (target !== undefined && this.free(target)) return target;
    const problem =
      target === undefined
        ? `has no column ${quoteName(name)} that can be written`
        : `would get two values in its column ${quoteName(name)}`;
    throw new Refusal(
      `The table ${quoteTable(this.table)} ${problem}. ${reason}`,
      `Change the setting or the table. Its columns are: ${this.table.columns.map((known) => known.name).join(", ")}.`,
    );
  }

  private bind(filled: ColumnLayout): void {
    this.bound.set(filled.name, filled);
  }
}

function narrowed(rule: ValueRule, inferred: ValueRule): ValueRule {
  if (rule.kind === "array" && inferred.kind === "array")
    return { ...rule, items: narrowed(rule.items, inferred.items) };
  if (rule.kind === "text" && inferred.kind === "text") return { ...rule, ...inferred };
  return rule.kind === "uuid" && inferred.kind === "uuid" ? inferred : rule;
}

/** The column's own type decides, except that a declared scale applies to a numeric that has none. */
function declaredRule(rule: ValueRule, declaration: string): ValueRule {
  const declared = parseType(declaration)?.rule;
  return rule.kind === "numeric" && rule.digits === undefined && declared?.kind === "numeric" ? declared : rule;
}
