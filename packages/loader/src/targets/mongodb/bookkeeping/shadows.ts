import { lookupGroups } from "@mongo2yb/common/mongodb";
import type { RunContext } from "@mongo2yb/common/runtime";
import type { ClientSession, Collection } from "mongodb";
import { type Shadow, storedKey } from "../../../state/shadow.ts";
import type { TargetDatabase } from "../database.ts";

/** Its `_id` is a stored key. */
interface Row extends Partial<Shadow> {
  _id: string;
  /** In a shared collection: the record key of a document that the load has written. */
  own?: string;
}

const KEYS_PER_PAGE = 2000;

/** The collection of that name beside one that is loaded. */
export class ShadowCollection {
  private readonly rows: Collection<Row>;

  constructor(
    private readonly target: TargetDatabase,
    name: string,
  ) {
    this.rows = target.db.collection(name);
  }

  async read(keys: string[], session: ClientSession): Promise<Map<string, Shadow>> {
    const rows = await this.rows
      .find({ _id: { $in: keys }, version: { $exists: true } }, { session, batchSize: keys.length + 1 })
      .toArray();
    return new Map(rows.map(({ _id, version, kind, state }) => [_id, { version, kind, state } as Shadow]));
  }

  /** `areAllNew` says that none of the keys is here yet. */
  async save(shadows: Map<string, Shadow>, areAllNew: boolean, session: ClientSession): Promise<void> {
    const { collectionName: name } = this.rows;
    // As commands, since the driver's bulk writes measure and copy each entry first.
    for (const keys of lookupGroups(shadows.keys())) {
      const command = areAllNew
        ? { insert: name, documents: keys.map((_id) => ({ _id, ...shadows.get(_id) })) }
        : { update: name, updates: keys.map((_id) => ({ q: { _id }, u: { $set: shadows.get(_id) }, upsert: true })) };
      await this.target.write(command, session);
    }
  }

  /** Those of these record keys that are the load's own. */
  async findOwn(keys: string[], session?: ClientSession): Promise<Set<string>> {
    const rows = await this.rows
      .find({ _id: { $in: keys.map(storedKey) }, own: { $exists: true } }, { session })
      .toArray();
    return new Set(rows.map(({ own }) => own as string));
  }

  async setOwn(written: string[], removed: string[], session: ClientSession): Promise<void> {
    const writes = [
      ...written.map((own) => ({
        updateOne: { filter: { _id: storedKey(own) }, update: { $set: { own } }, upsert: true },
      })),
      ...removed.map((key) => ({
        updateOne: { filter: { _id: storedKey(key) }, update: { $unset: { own: "" as const } } },
      })),
    ];
    if (writes.length > 0) await this.rows.bulkWrite(writes, { session });
  }

  async *scanOwn(context: RunContext): AsyncGenerator<string[]> {
    for (let after = ""; ; ) {
      const page = await this.target.ask(
        () =>
          this.rows
            .find({ _id: { $gt: after }, own: { $exists: true } })
            .sort({ _id: 1 })
            .limit(KEYS_PER_PAGE)
            .toArray(),
        context,
      );
      if (page.length === 0) return;
      after = (page.at(-1) as Row)._id;
      yield page.map(({ own }) => own as string);
    }
  }
}
