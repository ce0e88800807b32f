import {
  BsonType,
  checkDocument,
  keyOfValue,
  parseValue,
  type RawValue,
  TOO_LARGE,
  textOfNumber,
  withIdFirst,
} from "@mongo2yb/common/ejson";
import type { PathProfile } from "@mongo2yb/common/job";
import {
  type Cells,
  quoteName,
  quoteTable,
  readAfter,
  type Session,
  SqlFailure,
  UnfitValue,
} from "@mongo2yb/common/postgres";
import { LOWEST_VERSION } from "@mongo2yb/common/records";
import { Failure, type RunContext, someOf } from "@mongo2yb/common/runtime";
import { itemsOfDocuments } from "../../../item.ts";
import { UNDO_ALTERATION } from "../../../lifecycle/request.ts";
import type { DocumentRows, Rebuilt } from "../../../recording.ts";
import { type Shadow, storedKey } from "../../../state/shadow.ts";
import { addDeadLetters, deleteDeadLetters, readDeadLetters } from "../bookkeeping/dead-letters.ts";
import { readShadows, saveShadows } from "../bookkeeping/shadows.ts";
import type { CollectionLayout, ColumnLayout, TableLayout } from "../mapping/contract.ts";
import type { RowBuffer } from "../rows/row-buffer.ts";
import { keyColumnsOf, unnested } from "../rows/row-keys.ts";
import { scanKeys } from "../scanning/table-scan.ts";
import type { CollectionTables } from "../writing/collection-tables.ts";
import { mapRows } from "../writing/mapped-rows.ts";
import { RowPatcher, type RowTree } from "./patch-row.ts";
import { fieldsOf, isSame, numberFor, profileOfField, profileWithValidator, stringOf } from "./places.ts";

/** Begins the key of a dead letter or shadow of the way back, so that it is never taken for a document that could not be loaded. */
const WAY_BACK = "<";
/** No such column, and no such table. */
const UNDEFINED_OBJECTS = ["42703", "42P01"];
const MOST_BYTES = 16 << 20;

function wayBackKey(id: string): string {
  return WAY_BACK + storedKey(id);
}

export class SqlDocumentRows implements DocumentRows {
  private readonly profile: PathProfile;

  constructor(private readonly to: CollectionTables) {
    this.profile = profileWithValidator(to.plan.profile);
  }

  idOfKey(key: string): string | undefined {
    return this.to.mapper.idOfKey(key);
  }

  keyOfId(id: string): string | undefined {
    return this.to.mapper.keyOfId(id);
  }

  valueOfId(id: string): RawValue | undefined {
    const key = this.keyOfId(id);
    return key === undefined ? undefined : newId(key, this.profile);
  }

  async findAbsent(ids: string[]): Promise<string[]> {
    const { state, layout } = this.to;
    const [{ name, castType }] = keyColumnsOf(layout.tables[0]) as [ColumnLayout];
    const { rows } = await state.sql.query<{ id: string }>(
      `SELECT ${quoteName(name)}::text AS id FROM ${quoteTable(layout.tables[0])} WHERE ${quoteName(name)} = ANY ($1::text[]::${castType}[])`,
      [ids],
    );
    const found = new Set(rows.map(({ id }) => id));
    return ids.filter((id) => !found.has(id));
  }

  async *scanIds(context: RunContext): AsyncGenerator<string[]> {
    for await (const keys of scanKeys(this.to.state.pool, this.to.layout.tables[0], context)) yield keys.flat();
  }

  async rebuild(
    present: Map<string, Buffer | undefined>,
    xids: number[],
    context: RunContext,
  ): Promise<Map<string, Rebuilt>> {
    const { state, layout, mapper } = this.to;
    const documents = [...present.values()].filter((document) => document !== undefined);
    const mapped = mapRows(
      mapper,
      documents.flatMap((bson) => itemsOfDocuments({ bson, starts: [0] }, LOWEST_VERSION)),
    );
    const [before, now] = await readAfter(state.pool, xids, context, async (session) => {
      const [wanted, found]: [Cells[][], Cells[][]] = [[], []];
      for (const [index, table] of layout.tables.entries()) {
        wanted.push(await readAsStored(session, table, mapped.buffers[index] as RowBuffer));
        found.push(await readStored(session, table, [...present.keys()]));
      }
      return [treesOf(layout, wanted), treesOf(layout, found)] as const;
    })
      .catch((error: unknown) => {
        if (!(error instanceof SqlFailure) || !UNDEFINED_OBJECTS.includes(error.sqlState)) throw error;
        throw new Failure(error.reason, UNDO_ALTERATION);
      })
      .finally(() => mapped.release());
    return new Map(
      [...present].map(([id, document]) => [id, this.rebuildOne(id, document, before.get(id), now.get(id))]),
    );
  }

  async findLeftOut(context: RunContext): Promise<string[]> {
    const { state, layout, sourceFilled } = this.to;
    const [unmapped, orphaned]: [string[], string[]] = [[], []];
    for (const table of layout.tables) {
      const mapped = table.columns
        .map(({ name }) => name)
        .filter((name) => table.parent || !sourceFilled.untouched.has(name));
      const { rows } = await state.sql.query<{ name: string }>(
        `SELECT attname::text AS name FROM pg_attribute a WHERE attrelid = $1::regclass AND attnum > 0 AND NOT attisdropped
           AND attname::text <> ALL ($2::text[]) AND coalesce(to_jsonb(a) ->> 'attgenerated', '') = '' ORDER BY attnum`,
        [quoteTable(table), mapped],
      );
      const parent = table.parent && layout.tables[table.parent.table];
      const named = parent?.keyColumns.map(
        (name, index) => `p.${quoteName(name)} = c.${quoteName(table.keyColumns[index] as string)}`,
      );
      const orphan =
        parent &&
        `SELECT FROM ${quoteTable(table)} c WHERE NOT EXISTS (SELECT FROM ${quoteTable(parent)} p WHERE ${named?.join(" AND ")}) LIMIT 1`;
      if (orphan && (await state.pool.runLong(orphan, context)).length > 0) orphaned.push(table.name);
      for (const { name } of rows) {
        const filled = await state.pool.runLong(
          `SELECT FROM ${quoteTable(table)} WHERE ${quoteName(name)} IS NOT NULL LIMIT 1`,
          context,
        );
        if (filled.length > 0) unmapped.push(`${table.name}.${name}`);
      }
    }
    return [
      ...(unmapped.length > 0 ? [`columns LEFT OUT, as no field stands for them: ${someOf(unmapped)}`] : []),
      ...(orphaned.length > 0 ? [`rows LEFT OUT, as they have no parent row, in: ${someOf(orphaned)}`] : []),
    ];
  }

  async readDeadLetters(): Promise<Map<string, string>> {
    const { state, load, plan } = this.to;
    const reasons = new Map<string, string>();
    for await (const page of readDeadLetters(state, load))
      for (const { topic, key, value, reason } of page)
        if (topic === plan.topic && key.startsWith(WAY_BACK)) reasons.set(JSON.parse(String(value)).id, reason);
    return reasons;
  }

  /** Such a document has the shadow of one that was dropped, since it too is in the source and has no row. */
  async findUncopied(ids: string[]): Promise<Set<string>> {
    const { state, load, plan } = this.to;
    const shadows = await readShadows(state, state.sql, load, plan.topic, ids.map(wayBackKey));
    return new Set(ids.filter((id) => shadows.get(wayBackKey(id))?.state === "dropped"));
  }

  saveUncopied(isUncopied: Map<string, boolean>): Promise<void> {
    const { state, load, plan } = this.to;
    const shadows = [...isUncopied].map(([id, isSo]): [string, Shadow] => [
      wayBackKey(id),
      { version: LOWEST_VERSION, kind: "change", state: isSo ? "dropped" : "row" },
    ]);
    return saveShadows(state, state.sql, load, plan.topic, new Map(shadows), false);
  }

  /** The row stays in its table, so a dead letter has only its id. */
  saveDeadLetters(reasons: Map<string, string | undefined>, context: RunContext): Promise<void> {
    const {
      state,
      load,
      plan: { topic, namespace },
    } = this.to;

    const added = [...reasons].flatMap(([id, reason]) =>
      reason === undefined
        ? []
        : {
            key: wayBackKey(id),
            topic,
            partition: 0,
            namespace,
            recordKey: Buffer.from(this.keyOfId(id) ?? JSON.stringify(id)),
            value: Buffer.from(JSON.stringify({ id })),
            header: null,
            reason,
            violation: null,
            offset: null,
            retries: 0,
          },
    );
    return state.pool.transaction(context, async (session) => {
      await deleteDeadLetters(state, session, load, topic, [...reasons.keys()].map(wayBackKey));
      await addDeadLetters(state, session, load, added);
    });
  }

  private rebuildOne(
    id: string,
    document: Buffer | undefined,
    before: RowTree | undefined,
    now: RowTree | undefined,
  ): Rebuilt {
    if (!now) return {};
    const { layout, sourceFilled } = this.to;
    const key = this.keyOfId(id);
    if (key === undefined) return { problem: "the row's id is not the text of any _id" };
    if (document && !before) return { problem: "its document in MongoDB no longer fits the table" };
    const patcher = new RowPatcher(layout, sourceFilled.untouched);
    const place = { present: document && { type: BsonType.object, bytes: document }, profile: this.profile };
    try {
      const patched = patcher.patch(0, place, before, now);
      if (patched.type !== BsonType.object) throw new UnfitValue("a document that is no JSON object");
      const given = fieldsOf(patched).get("_id");
      if (given && keyOfValue(given) !== key && !isSame(given, stringOf(id)))
        throw new UnfitValue("an _id in its JSON that is not its id; correct or remove that");
      const bytes = withIdFirst(patched.bytes, fieldsOf(place.present).get("_id") ?? newId(key, this.profile));
      const problem =
        bytes.length > MOST_BYTES
          ? TOO_LARGE
          : document?.equals(bytes)
            ? undefined
            : checkDocument(bytes, 0, bytes.length);
      return problem
        ? { problem }
        : { document: bytes, rounded: [...patcher.rounded], leftOut: [...patcher.overridden] };
    } catch (error) {
      if (error instanceof UnfitValue) return { problem: `the row has ${error.message}` };
      throw error;
    }
  }
}

/** A record key has lost the width of a number. */
function newId(key: string, root: PathProfile): RawValue {
  const id = parseValue(key);
  const number = id.type === BsonType.int ? textOfNumber(id) : undefined;
  return number ? numberFor(number, { present: undefined, profile: profileOfField(root, "_id") }) : id;
}

function readStored(session: Session, table: TableLayout, ids: string[]): Promise<Cells[]> {
  const keys = keyColumnsOf(table);
  const [owner] = keys as [ColumnLayout];
  const namesOf = (columns: ColumnLayout[]): string => columns.map(({ name }) => quoteName(name)).join(", ");
  return session.queryTexts(
    `SELECT ${namesOf(table.columns)} FROM ${quoteTable(table)} WHERE ${quoteName(owner.name)} = ANY ($1::text[]::${owner.castType}[]) ORDER BY ${namesOf(keys)}`,
    [ids],
  );
}

/** The database spells the cells, so that they can be compared with the stored ones as text. */
async function readAsStored(session: Session, { columns }: TableLayout, rows: RowBuffer): Promise<Cells[]> {
  const cells = columns.map(({ castType, type }, index) => `u.c${index}::${castType}::${type}`);
  return rows.rowCount === 0
    ? []
    : session.queryTexts(`SELECT ${cells.join(", ")} FROM ${unnested(columns)} ORDER BY u.n`, rows.columnArrays());
}

/** By id, from the rows of each table. */
function treesOf({ tables }: CollectionLayout, rows: Cells[][]): Map<string, RowTree> {
  const byKey = tables.map(() => new Map<string, RowTree>());
  for (const [index, { columns, keyColumns, parent }] of tables.entries()) {
    const places = keyColumns.map((name) => columns.findIndex((column) => column.name === name));
    for (const cells of rows[index] as Cells[]) {
      const key = places.map((place) => cells[place]);
      const tree: RowTree = { cells, children: new Map() };
      byKey[index]?.set(key.join("\0"), tree);
      const siblings = parent && byKey[parent.table]?.get(key.slice(0, -1).join("\0"))?.children;
      if (siblings && !siblings.get(index)?.push(tree)) siblings.set(index, [tree]);
    }
  }
  return byKey[0] as Map<string, RowTree>;
}
