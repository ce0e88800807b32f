import {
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
  productOf,
  quoteName,
  Slot,
  untilWritersEnd,
} from "@mongo2yb/common/postgres";
import type { Version } from "@mongo2yb/common/records";
import { mapLimited, Refusal, type RunContext } from "@mongo2yb/common/runtime";
import { describeSource, type Settings } from "@mongo2yb/common/settings";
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
import { findOrphans } from "./orphans.ts";
import { estimateSize, TableReader } from "./reading/table-reader.ts";
import { type Embedding, embeddedIn, routesOf, type Shape } from "./shape.ts";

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
      }));
  }

  async listUncopyable(context: RunContext): Promise<Uncopyable[]> {
    const shapes = await this.wantedShapes(context);
    const isCollection = (name: string): boolean => shapes.some(({ table }) => table.name === name);
    return (
      await mapLimited(context, shapes, 1, (shape, scope) =>
        findOrphans(this.database.pool, shape, isCollection, scope),
      )
    ).flat();
  }

  async listIndexes({ name }: CatalogEntry, context: RunContext): Promise<IndexProfile[]> {
    return indexesOf(this.database.pool, await this.database.shapeOf(name), context);
  }

  async estimateSize({ name }: CatalogEntry, context: RunContext): Promise<CollectionSize> {
    return estimateSize(this.database.pool, (await this.database.shapeOf(name)).table, context);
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
    return [...new Set(hazards)];
  }

  async close(): Promise<void> {
    this.database.pool.close();
  }

  private async wantedShapes(context: RunContext): Promise<Shape[]> {
    const { selected } = selectCollections(await this.listCollections(context), this.database.settings);
    return Promise.all(selected.map(({ name }) => this.database.shapeOf(name)));
  }
}
