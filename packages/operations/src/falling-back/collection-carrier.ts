import type { CollectionVerdict } from "@mongo2yb/common/api";
import { findValue, keyOfValue, type RawValue } from "@mongo2yb/common/ejson";
import type { CollectionPlan } from "@mongo2yb/common/job";
import type { Page } from "@mongo2yb/common/records";
import { type RunContext, reached, retrying, stopIfAsked } from "@mongo2yb/common/runtime";
import type { CollectionReader } from "@mongo2yb/extractor";
import type { ChangedIds, DocumentRows, Rebuilt, SourceWriter } from "@mongo2yb/loader";

const MOST_DOCUMENTS = 500;
const MOST_BYTES = 16 << 20;
const EXAMPLES_OF_EACH_KIND = 5;
const ID_TAKEN = "its id is that of a document which the job's filter did not copy";

export interface Comparison extends Omit<CollectionVerdict, "namespace" | "table"> {
  rounded: Set<string>;
  leftOut: Set<string>;
}

/** Makes one collection's documents what their rows say. Doing that twice does no harm, so it keeps no versions. */
export class CollectionCarrier {
  /** Documents written or deleted by this process. */
  changes = 0;

  constructor(
    readonly plan: CollectionPlan,
    readonly rows: DocumentRows,
    /** Reads through the job's filter. */
    private readonly reader: CollectionReader,
    private readonly writer: SourceWriter,
    /** Reasons by id. */
    readonly deadLetters: Map<string, string>,
    private readonly isFiltered: boolean,
  ) {}

  /** A row that gets another id takes its document along, with the fields that no column holds. */
  async carryChanges({ ids, inserted, moves }: ChangedIds, xids: number[], context: RunContext): Promise<void> {
    const moved = new Set<string>();
    const origins = this.isFiltered ? moves.map(({ from }) => from) : [];
    const uncopied = new Set<string>();
    for (const group of this.groupsOf(origins))
      for (const id of await this.findUncopied(await this.findPresent(group), inserted)) uncopied.add(id);
    for (const { from, to } of moves) {
      const [key, id] = [this.rows.keyOfId(from), this.rows.valueOfId(to)];
      if (key !== undefined && id && !uncopied.has(from) && (await this.writer.move(this.plan.name, key, id)))
        moved.add(to);
    }
    await this.carry(ids, new Set([...inserted].filter((id) => !moved.has(id))), xids, context);
  }

  /** `inserted` are those that have just got their row. */
  private async carry(
    ids: Iterable<string>,
    inserted: ReadonlySet<string>,
    xids: number[],
    context: RunContext,
  ): Promise<void> {
    for (const group of this.groupsOf([...ids])) {
      stopIfAsked(context);
      const { present, rebuilt } = await this.read(group, xids, context);

      const differs = (id: string): boolean => !isSameDocument(present.get(id), rebuilt.get(id)?.document);
      const uncopied = await this.findUncopied(present, new Set(group.filter((id) => inserted.has(id) && differs(id))));
      const writes = new Map(
        group
          .filter((id) => differs(id) && !rebuilt.get(id)?.problem && !uncopied.has(id))
          .map((id) => [this.rows.keyOfId(id) as string, rebuilt.get(id)?.document]),
      );
      const refused = await this.writer.write(this.plan.name, writes);
      this.changes += writes.size - refused.size;
      reached("rowsWritten");
      const reasonOf = (id: string): string | undefined =>
        uncopied.has(id) && rebuilt.get(id)?.document
          ? ID_TAKEN
          : (rebuilt.get(id)?.problem ?? refused.get(this.rows.keyOfId(id) ?? ""));
      await this.note(
        new Map(group.filter((id) => reasonOf(id) !== this.deadLetters.get(id)).map((id) => [id, reasonOf(id)])),
        context,
      );
    }
  }

  async carryAll(xids: number[], context: RunContext): Promise<void> {
    // This waits until those transactions can be seen.
    await this.rows.rebuild(new Map(), xids, context);
    for await (const ids of this.idsWithoutRows(context)) await this.carry(ids, new Set(), xids, context);
    for await (const ids of this.rows.scanIds(context)) await this.carry(ids, new Set(ids), xids, context);
  }

  retryDeadLetters(context: RunContext): Promise<void> {
    return retrying(context, () => this.carry([...this.deadLetters.keys()], new Set(), [], context));
  }

  /** Changes nothing. */
  async compare(context: RunContext): Promise<Comparison> {
    const found: Comparison = {
      compared: 0,
      missing: 0,
      extra: 0,
      different: 0,
      deadLetters: this.deadLetters.size,
      dropped: 0,
      changing: 0,
      repaired: 0,
      examples: [],
      rounded: new Set(),
      leftOut: new Set(),
    };
    const count = (kind: "missing" | "extra" | "different", id: string): void => {
      if (!this.deadLetters.has(id) && found[kind]++ < EXAMPLES_OF_EACH_KIND) found.examples.push({ kind, id });
    };
    for await (const ids of this.rows.scanIds(context)) {
      for (const group of this.groupsOf(ids)) {
        const { present, rebuilt } = await retrying(context, () => this.read(group, [], context));
        for (const [id, { document, rounded = [], leftOut = [] }] of rebuilt) {
          if (!document || !isSameDocument(present.get(id), document))
            count(present.get(id) ? "different" : "missing", id);
          for (const path of rounded) found.rounded.add(path);
          for (const path of leftOut) found.leftOut.add(path);
        }
      }
      found.compared += ids.length;
    }
    for await (const ids of this.idsWithoutRows(context)) for (const id of ids) count("extra", id);
    return found;
  }

  private async read(
    ids: string[],
    xids: number[],
    context: RunContext,
  ): Promise<{ present: Map<string, Buffer | undefined>; rebuilt: Map<string, Rebuilt> }> {
    const present = await this.findPresent(ids);
    return { present, rebuilt: await this.rows.rebuild(present, xids, context) };
  }

  private async findPresent(ids: string[]): Promise<Map<string, Buffer | undefined>> {
    const keys = ids.map((id) => this.rows.keyOfId(id));
    const found = await this.writer.find(
      this.plan.name,
      keys.filter((key) => key !== undefined),
    );
    return new Map(ids.map((id, index) => [id, found.get(keys[index] ?? "")]));
  }

  private async *idsWithoutRows(context: RunContext): AsyncGenerator<string[]> {
    for await (const page of this.reader.readAll(undefined)) {
      stopIfAsked(context);
      yield await this.rows.findAbsent(this.idsIn(page));
    }
  }

  /**
   * A new row may take the id of a document that the filter kept out, and is not that document's. This is noted for
   * good, as the row's delete looks like that of a copied document which has left the filter since.
   */
  private async findUncopied(
    present: Map<string, Buffer | undefined>,
    inserted: ReadonlySet<string>,
  ): Promise<Set<string>> {
    if (!this.isFiltered) return new Set();
    const ids = [...present.keys()];
    const known = await this.rows.findUncopied(ids);
    const uncopied = new Set(ids.filter((id) => present.get(id) && (inserted.has(id) || known.has(id))));
    for await (const page of this.reader.lookUp(
      [...uncopied].map((id) => this.rows.keyOfId(id) as string),
      undefined,
    ))
      for (const id of this.idsIn(page)) uncopied.delete(id);
    const changed = ids.filter((id) => known.has(id) !== uncopied.has(id));
    if (changed.length > 0) await this.rows.saveUncopied(new Map(changed.map((id) => [id, uncopied.has(id)])));
    return uncopied;
  }

  private idsIn({ bson, starts }: Page): string[] {
    return starts.flatMap((start) => this.rows.idOfKey(keyOfValue(findValue(bson, start, "_id") as RawValue)) ?? []);
  }

  private groupsOf(ids: string[]): string[][] {
    const size = Math.max(1, Math.min(MOST_DOCUMENTS, Math.floor(MOST_BYTES / this.plan.profile.largestDocumentBytes)));
    return Array.from({ length: Math.ceil(ids.length / size) }, (_, index) =>
      ids.slice(index * size, (index + 1) * size),
    );
  }

  private async note(reasons: Map<string, string | undefined>, context: RunContext): Promise<void> {
    if (reasons.size === 0) return;
    await this.rows.saveDeadLetters(reasons, context);
    for (const [id, reason] of reasons) {
      if (reason === undefined) this.deadLetters.delete(id);
      else this.deadLetters.set(id, reason);
    }
    for (const reason of new Set(reasons.values()))
      if (reason) context.log("warn", `A row of ${this.plan.namespace} is a dead letter: ${reason}`);
  }
}

function isSameDocument(a: Buffer | undefined, b: Buffer | undefined): boolean {
  return a && b ? a.equals(b) : a === b;
}
