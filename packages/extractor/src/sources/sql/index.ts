import {
  dropStatements,
  type IndexProfile,
  type JobLog,
  type Plan,
  type PlannedJob,
  type SourceIdentity,
  slotName,
  type Uncopyable,
} from "@mongo2yb/common/job";
import {
  currentPosition,
  displayName,
  findObstacles,
  optional,
  productOf,
  quoteName,
  Slot,
  untilWritersEnd,
} from "@mongo2yb/common/postgres";
import type { Version } from "@mongo2yb/common/records";
import { plural, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { describeSource, type Settings, sqlAddress } from "@mongo2yb/common/settings";
import { collectionMatcher, wantedNames } from "../../collection-names.ts";
import { selectCollections } from "../../planning/selection.ts";
import type {
  CatalogEntry,
  ChangeFeed,
  CollectionReader,
  CollectionSize,
  DocumentSource,
  ReplicationSlot,
  SizedCollection,
} from "../../source.ts";
import { refuseServerSettings } from "../foreign-settings.ts";
import { SourceDatabase } from "./database.ts";
import { replicatedTables, SqlChangeFeed } from "./following/change-feed.ts";
import { indexesOf, isLinkIndexed } from "./indexes.ts";
import { findInheritingTables } from "./inheritance.ts";
import { findOrphans } from "./orphans.ts";
import { countCollisions } from "./reading/row-key.ts";
import { estimateSize, TableReader } from "./reading/table-reader.ts";
import { type Embedding, embeddedIn, refuseUnreadable, routesOf, type Shape, tablesOf } from "./shape.ts";

export async function open(settings: Settings, context: RunContext): Promise<DocumentSource> {
  refuseServerSettings("SQL", settings);
  const [general] = [...settings.prefixed("embed").keys()];
  if (general !== undefined)
    throw new Refusal(
      `embed.${general} does not say which table to embed in.`,
      `Write it as collection.<table>.embed.${general}.`,
    );
  const { uri, database } = describeSource(settings);
  return new SqlSource(await SourceDatabase.open(settings, context), { uri, database: database as string });
}

/** The tables of PostgreSQL or YugabyteDB, each as a collection. */
class SqlSource implements DocumentSource {
  readonly kind = "sql";
  readonly product: string;

  constructor(
    private readonly database: SourceDatabase,
    readonly identity: SourceIdentity,
  ) {
    this.product = productOf(database.pool.engine);
  }

  async listCollections(_context: RunContext, only?: string): Promise<CatalogEntry[]> {
    const { database } = this;
    const { settings } = database;
    const named = wantedNames(settings);
    const parents = settings.overriddenCollections().filter((name) => embeddedIn(name, settings).length > 0);
    const embedded = parents.filter(collectionMatcher(settings)).flatMap((name) => embeddedIn(name, settings));
    const isListed = (name: string): boolean =>
      (only ?? name) === name && (!embedded.includes(name) || named.includes(name) || parents.includes(name));
    return [...(await database.catalog(only === undefined ? 0 : undefined)).values()]
      .filter(({ name }) => isListed(name))
      .map((table) => ({
        name: table.name,
        kind: table.kind === "view" ? "view" : "collection",
        uuid: table.kind === "view" ? "" : database.uuidOf(table),
        isCapped: false,
        validator: undefined,
        ...(table.kind !== "view" &&
          table.primaryKey.length === 0 && {
            whyUncopyable: "it is NOT copied, as it has no primary key. Give it one, and add --catch-up",
          }),
      }));
  }

  async listUncopyable(context: RunContext): Promise<Uncopyable[]> {
    const shapes = (await this.wantedShapes(context)).filter((shape) =>
      tablesOf(shape).every(({ mayRead, hasRowSecurity }) => mayRead && !hasRowSecurity),
    );
    const isCollection = (name: string): boolean => shapes.some(({ table }) => table.name === name);
    const copied = shapes.map(({ table }) => table.oid);
    const found: Uncopyable[] = [];
    for (const shape of shapes) {
      found.push(...(await findOrphans(this.database.pool, shape, isCollection, context)));
      found.push(...(await findInheritingTables(this.database.pool.sql(context), shape, copied)));
      const collisions = await countCollisions(this.database.pool, shape, context);
      const reason = `NOT copied: ${plural(collisions, "row")} whose key differs from another only in microseconds. Copy afresh with sql.timestamps=string`;
      if (collisions > 0) found.push({ name: `${shape.table.name}._id`, reason });
    }
    return found;
  }

  async listIndexes({ name }: CatalogEntry, context: RunContext): Promise<IndexProfile[]> {
    return indexesOf(this.database.pool, await this.database.shapeOf(name), context);
  }

  async estimateSize({ name }: CatalogEntry, context: RunContext): Promise<CollectionSize> {
    const shape = await this.database.shapeOf(name);
    refuseUnreadable(shape, sqlAddress(this.database.settings, "source").user);
    return estimateSize(this.database.pool, shape.table, context);
  }

  currentVersion(context: RunContext): Promise<Version | undefined> {
    return currentPosition(this.database.pool, context);
  }

  untilVisible(context: RunContext): Promise<void> {
    return untilWritersEnd(this.database.pool, context);
  }

  reader(collection: SizedCollection, settings: Settings): CollectionReader {
    const { database } = this;
    const { name } = collection;
    return new TableReader(
      database.pool,
      collection,
      () => database.shapeOf(name),
      settings.forCollection(name),
      database.context,
    );
  }

  changeFeed(_settings: Settings, log: JobLog | undefined): ChangeFeed {
    return new SqlChangeFeed(this.database, log);
  }

  slotOf({ job, id }: Plan): ReplicationSlot {
    return new Slot(this.database.pool, slotName(job, id));
  }

  async hazards({ plan, run }: PlannedJob): Promise<string[]> {
    const { pool, context } = this.database;
    const shapes = await Promise.all(plan.collections.map(({ name }) => this.database.shapeOf(name)));
    const obstacles = run.needsFeed ? [] : await findObstacles(pool, shapes.flatMap(replicatedTables), false, context);
    const hazards = obstacles.map(
      ({ problem, statement }) => `--follow is not possible, as ${problem}${statement ? `: ${statement};` : ""}`,
    );
    for (const child of shapes.flatMap(routesOf).map((route) => route.at(-1) as Embedding)) {
      const index = `CREATE INDEX ON ${displayName(child.table)} (${child.link.map(({ name }) => quoteName(name)).join(", ")});`;
      if (!(await isLinkIndexed(pool, child, context)))
        hazards.push(`All of ${child.table.name} is read for each page and each change, unless you run: ${index}`);
    }
    return [...new Set(hazards), ...(await this.findIdleSlots(context))];
  }

  async findIdleSlots(context: RunContext): Promise<string[]> {
    const idle = await optional<{ name: string }>(
      this.database.pool.sql(context),
      "SELECT slot_name::text AS name FROM pg_replication_slots WHERE slot_name ~ '^mongo2yb_\\w+$' AND database = current_database() AND NOT active",
    );
    return idle.map(
      ({ name }) =>
        `Nobody is reading the replication slot ${name}, which holds back the source's log. If its job is gone for good, run: ${dropStatements(name)}`,
    );
  }

  async close(): Promise<void> {
    this.database.pool.close();
  }

  private async wantedShapes(context: RunContext): Promise<Shape[]> {
    const { selected } = selectCollections(await this.listCollections(context), this.database.settings);
    return Promise.all(selected.map(({ name }) => this.database.shapeOf(name)));
  }
}
