import { BOOKKEEPING_MARK } from "@mongo2yb/common/job";
import { Refusal } from "@mongo2yb/common/runtime";
import type { Collection, Document } from "mongodb";
import type { TargetDatabase } from "../database.ts";

/** Of the bookkeeping in a MongoDB target. */
const FORMAT = 1;

const INDEXES = {
  format: undefined,
  loads: undefined,
  collections: undefined,
  checkpoints: { load: 1, epoch: 1 },
  dead_letters: { load: 1, epoch: 1, topic: 1, key: 1 },
  inspections: undefined,
  preparations: undefined,
  leases: undefined,
  job_log: { job: 1, log: 1, position: 1 },
  saved_documents: undefined,
};

type Name = keyof typeof INDEXES;

/** The bookkeeping: collections in the target's own database, whose names begin with `migration.checkpoint.keyspace`. */
export class StateDatabase {
  private exists = false;

  constructor(
    readonly target: TargetDatabase,
    private readonly prefix: string,
    readonly leaseSeconds: number,
  ) {}

  nameOf(name: Name): string {
    return `${this.prefix}.${name}`;
  }

  owns(collection: string): boolean {
    return Object.keys(INDEXES).some((name) => this.nameOf(name as Name) === collection);
  }

  collection<Row extends Document>(name: Name): Collection<Row> {
    return this.target.db.collection<Row>(this.nameOf(name));
  }

  /** Refuses bookkeeping that a newer release has written. */
  async checkFormat(): Promise<void> {
    const found = await this.target.ask(() => this.collection<{ version: number }>("format").findOne());
    this.exists = found !== null;
    if (!found || found.version <= FORMAT) return;
    throw new Refusal(
      `The target's bookkeeping has format ${found.version}, written by a newer mongo2yb; this one reads up to format ${FORMAT}.`,
      "Upgrade mongo2yb, or choose another migration.checkpoint.keyspace.",
    );
  }

  /** The format comes last, so that it shows that all else is there. */
  async create(): Promise<void> {
    if (this.exists) return;
    for (const [name, key] of Object.entries(INDEXES)) {
      await this.target.create(this.nameOf(name as Name), { validator: BOOKKEEPING_MARK });
      if (key) await this.target.run({ createIndexes: this.nameOf(name as Name), indexes: [{ key, name: "lookup" }] });
    }
    const format = this.collection<{ _id: string; version: number }>("format");
    await this.target.ask(() =>
      format.updateOne({ _id: "format" }, { $setOnInsert: { version: FORMAT } }, { upsert: true }),
    );
    this.exists = true;
  }
}
