import type { Settings } from "@mongo2yb/common/settings";
import type { Books } from "../books/books.ts";
import { readCheckpoints } from "../books/checkpoints.ts";
import type { Load, LoadedCollection } from "../books/loads.ts";
import { createMapper, type Mapper } from "../mapping/index.ts";
import { withRowSecurity } from "../schema/row-security.ts";
import { openTransform, type Transform } from "../transform/index.ts";
import { Claims } from "./claims.ts";

const ROWS_PER_INSERT = 1000;

/** Everything that writing one collection's documents takes. */
export interface Destination extends LoadedCollection {
  books: Books;
  load: Load;
  mapper: Mapper;
  claims: Claims;
  transform: Transform | undefined;
  insertOnly: boolean;
  rowsPerInsert: number;
  appliesDeletes: boolean;
  maxLetters: number;
}

/** Opens the destinations of one thread, which share their transforms. */
export class Destinations {
  private readonly transforms = new Map<string, Promise<Transform>>();

  constructor(
    private readonly books: Books,
    private readonly load: Load,
    private readonly settings: Settings,
  ) {}

  async open(collection: LoadedCollection): Promise<Destination> {
    const settings = this.settings.forCollection(collection.plan.name);
    const claims = new Claims(collection.layout.tables[0]);
    for (const { topic, tally } of claims.unclaimed.size > 0 ? await readCheckpoints(this.books, this.load) : []) {
      if (topic === collection.plan.topic) claims.learnFromTally(tally);
    }
    return {
      ...collection,
      claims,
      books: this.books,
      load: this.load,
      mapper: createMapper(collection.layout),
      transform: await this.transformOf(collection.plan.name),
      // The database refuses COPY where a policy applies.
      insertOnly:
        settings.get("yugabyte.insertMode") === "INSERT" ||
        (await withRowSecurity(this.books.sql, collection.layout.tables)).length > 0,
      rowsPerInsert: settings.get("yugabyte.insertBatchSize") ?? ROWS_PER_INSERT,
      appliesDeletes: settings.get("cdc.deletes") === "apply",
      maxLetters: settings.get("deadLetters.max"),
    };
  }

  async transformOf(collection: string): Promise<Transform | undefined> {
    const settings = this.settings.forCollection(collection);
    const file = settings.get("transform.file");
    if (!file) return undefined;
    const transform = this.transforms.get(file) ?? openTransform(file, settings.get("transform.timeoutSeconds") * 1000);
    this.transforms.set(file, transform);
    return transform;
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.transforms.values()].map(async (transform) => (await transform).close()));
  }
}
